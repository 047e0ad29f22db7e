from qnats.cli import main

main()
