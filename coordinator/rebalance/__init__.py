"""Moving data on purpose: new homes, drains and recodes."""
