"""The terms of the Schrödinger family's energy, one in each file. `registry.py` lists them."""
