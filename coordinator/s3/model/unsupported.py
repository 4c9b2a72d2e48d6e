"""What is refused, and what is accepted to no effect, unless an operation's row honours it.

docs/s3.md lists the same names, and a test holds both against Amazon's API model.
"""

from coordinator.s3.model.operation import Names

SUB_RESOURCES = Names(
    """abac accelerate analytics annotation default-storage-class encryption intelligent-tiering
    inventory logging max-directory-buckets metadataAnnotationTable metadataConfiguration
    metadataInventoryTable metadataJournalTable metadataTable metrics notification part
    renameObject replication requestPayment restore select session torrent website"""
)
"""Parameters that make a request another operation, which is not served."""

REFUSED_HEADERS = {
    "encryption": Names("x-amz-server-side-encryption* x-amz-copy-source-server-side-encryption*"),
    "an event hold": Names("x-amz-object-lock-event-hold*"),
    "a condition on size or time": Names("x-amz-if-match-*"),
    "appending": Names("x-amz-write-offset-bytes"),
    "a namespace for each account": Names("x-amz-bucket-namespace"),
}
"""By the feature that they ask for."""

DEFAULT_VALUES = {"x-amz-bucket-namespace": "global"}
"""With these values, a refused header asks for nothing."""

NO_EFFECT_HEADERS = Names(
    # ACLs are disabled, and every object is kept alike.
    "x-amz-acl x-amz-grant-* x-amz-object-ownership x-amz-storage-class",
    # The store's own key can always change a policy.
    "x-amz-confirm-remove-self-bucket-access",
    # There are no accounts.
    "x-amz-expected-bucket-owner x-amz-source-expected-bucket-owner x-amz-request-payer",
    "x-amz-mfa x-amz-security-token",
    # There is nothing for them to act on.
    "x-amz-website-redirect-location x-amz-bucket-object-lock-token",
    "x-amz-optional-object-attributes x-amz-object-annotation-directive",
    "x-amz-transition-default-minimum-object-size",
    # SDKs and proxies say these of themselves.
    "x-amz-user-agent x-amz-api-version x-amz-te x-amz-sdk-* x-amz-cf-id",
    # An answer's, which tools that edit an object's headers send back with the rest.
    "x-amz-request-id x-amz-id-2 x-amz-version-id x-amz-tagging-count x-amz-mp-parts-count",
    "x-amz-replication-status x-amz-expiration",
)
