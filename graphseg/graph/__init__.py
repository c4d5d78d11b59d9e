"""The weighted graph on which everything else stands."""
