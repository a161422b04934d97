"""Which blob and which reading is which LED."""
