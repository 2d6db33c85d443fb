"""Make the stock: dwellings, and the buildings that hold them."""
