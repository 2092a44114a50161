"""How an optimum moves with the request."""
