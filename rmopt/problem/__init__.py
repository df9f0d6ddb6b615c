"""What is free and what is wanted."""
