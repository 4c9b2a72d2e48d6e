"""Operations on who may use a bucket: policies, CORS rules and ACLs."""
