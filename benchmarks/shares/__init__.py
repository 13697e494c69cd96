"""How near the shares come to the least possible delay."""
