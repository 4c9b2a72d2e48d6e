"""Every supported S3 operation: its status, and the fields that boto3 finds in its answer."""

from botocore.exceptions import ClientError

from tests.coordinator.s3.access import boto

BUCKET = {"Bucket": "surface"}
OBJECT, COPY = {**BUCKET, "Key": "folder/key"}, {**BUCKET, "Key": "copy"}
SOURCE = {"CopySource": OBJECT}
TAGS = {"Tagging": {"TagSet": [{"Key": "name", "Value": "value"}]}}
ATTRIBUTES = ["ETag", "Checksum", "ObjectParts", "StorageClass", "ObjectSize"]


def s3(facts, store):
    client = boto(store)

    def call(method, **arguments):
        name = client.meta.method_to_api_mapping[method]
        try:
            answer = getattr(client, method)(**arguments)
        except ClientError as error:
            status = error.response["ResponseMetadata"]["HTTPStatusCode"]
            facts.add(name, f"{status} {error.response['Error']['Code']}")
            return None
        facts.add(name, answer.pop("ResponseMetadata")["HTTPStatusCode"])
        if "Body" in answer:
            answer["Body"] = answer["Body"].read()
        facts.add_fields(f"{name} answers", answer)
        return answer

    call("list_objects_v2", **BUCKET)
    for method in ("create_bucket", "head_bucket", "get_bucket_location", "get_bucket_versioning"):
        call(method, **BUCKET)
    call("list_buckets")
    call("get_object", **OBJECT)
    call("put_object", **OBJECT, Body=b"value", Metadata={"name": "value"})
    call("put_object", **OBJECT, Body=b"other", IfNoneMatch="*")
    call("get_object", **OBJECT, Range="bytes=1-2")
    call("get_object", **OBJECT, Range="bytes=9-")
    for method in ("get_object", "head_object"):
        call(method, **OBJECT, ChecksumMode="ENABLED")
    call("get_object_attributes", **OBJECT, ObjectAttributes=ATTRIBUTES)
    call("copy_object", **COPY, **SOURCE)
    for kind, target in (("bucket", BUCKET), ("object", OBJECT)):
        call(f"put_{kind}_tagging", **target, **TAGS)
        call(f"get_{kind}_tagging", **target)
        call(f"delete_{kind}_tagging", **target)
    for method in ("list_objects", "list_objects_v2", "list_object_versions"):
        call(method, **BUCKET, Delimiter="/")
        call(method, **BUCKET, MaxKeys=1)

    upload = {**COPY, "UploadId": call("create_multipart_upload", **COPY)["UploadId"]}
    etag = call("upload_part", **upload, PartNumber=1, Body=b"part")["ETag"]
    call("upload_part_copy", **upload, **SOURCE, PartNumber=2)
    call("list_parts", **upload)
    call("list_multipart_uploads", **BUCKET)
    parts = {"Parts": [{"PartNumber": 1, "ETag": etag}]}
    call("complete_multipart_upload", **upload, MultipartUpload=parts)
    upload["UploadId"] = call("create_multipart_upload", **COPY)["UploadId"]
    call("abort_multipart_upload", **upload)
    call("list_parts", **upload)

    call("delete_bucket", **BUCKET)
    call("delete_object", **OBJECT)
    call("delete_objects", **BUCKET, Delete={"Objects": [{"Key": COPY["Key"]}]})
    call("delete_bucket", **BUCKET)
