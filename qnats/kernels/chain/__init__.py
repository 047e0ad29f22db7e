"""One node's Markov chain, and its integration."""
