"""Make units: reconcile the tables, then choose sample records that fit them."""
