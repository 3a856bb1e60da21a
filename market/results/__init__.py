"""What comes of an hour: the accounts, their totals, and the tables that hold them."""
