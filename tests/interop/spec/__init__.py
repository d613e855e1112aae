"""A reader and a client written from the pages in formats/ alone. They share no code with riffstore."""
