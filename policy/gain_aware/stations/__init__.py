"""`gain-aware` with several stations: a level for each, and the choice between them."""
