"""Many sites from one host: signing, pushing and retraining their models."""
