"""One window: built by PyPSA, and then kept as matrices whose numbers change."""
