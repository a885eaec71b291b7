"""The compiled search. It has a folder of its own because the cache is keyed on the folder's source."""
