"""Users' tables and pixel maps, and the materials database."""
