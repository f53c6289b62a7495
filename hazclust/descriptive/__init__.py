"""Who was studied: the numbers of Table 1."""
