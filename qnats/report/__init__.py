"""Tables, exports, plots and the HTML page, each from a `Result` alone."""
