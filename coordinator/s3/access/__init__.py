"""Who may do what: bucket policies, CORS rules, and the one decision on access."""
