"""Who may do what: keys, bucket policies, and the one decision that weighs them."""
