"""`ridgekf tune`: a search for the noise and ridge settings that fit some bags."""
