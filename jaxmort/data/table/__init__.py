"""Reading a user's own table: from bytes to cells, to labelled records, to series."""
