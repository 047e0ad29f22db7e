"""The method of Nasr and Taaffe (2013): solve each node alone, and pass fitted arrival processes between them."""
