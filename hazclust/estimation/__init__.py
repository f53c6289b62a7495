"""The likelihood, its maximisation, and the loop that alternates it with the graph."""
