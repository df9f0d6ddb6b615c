"""Job files and users' tables, in and out."""
