"""The linear filters of the source texts, as a library. The `linear` model runs on them."""
