"""Policies, written briefly."""

import json


def statement(effect, action, path, principal="*", **more):
    """`path` is BUCKET or BUCKET/KEY, and `principal` an access key or *."""
    who = "*" if principal == "*" else {"AWS": principal["id"]}
    resource = f"arn:aws:s3:::{path}"
    return {"Effect": effect, "Principal": who, "Action": action, "Resource": resource, **more}


def policy(*statements):
    return json.dumps({"Version": "2012-10-17", "Statement": statements})
