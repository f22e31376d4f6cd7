"""The data plane: what happens to each packet. It knows no algorithm."""
