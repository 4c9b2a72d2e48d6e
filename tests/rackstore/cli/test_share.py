"""`rackstore share`."""

import httpx


def test_a_link_reads_its_object_and_no_other(on_store, store, bucket):
    store.client.put(bucket, "other", b"private")
    with httpx.Client(trust_env=False) as anyone:
        for key in ("a/é +?.txt", "a/../b"):
            store.client.put(bucket, key, b"data", headers={"content-type": "text/plain"})
            url = on_store("share", f"{bucket}/{key}", "--expires", "2h").decode().strip()
            answer = anyone.get(url)
            assert (answer.content, answer.headers["content-type"]) == (b"data", "text/plain")
        assert "X-Amz-Expires=7200&" in url
        other = f"{store.endpoint}/{bucket}/other?{url.partition('?')[2]}"
        assert anyone.get(other).status_code == 403
        saved = anyone.get(on_store.json("share", f"{bucket}/other", "--download")["url"])
        assert saved.headers["content-disposition"].startswith("attachment")
    assert "1s to 7d" in on_store.refusal("share", f"{bucket}/other", "--expires", "8d")
    assert "absent" in on_store.refusal("share", f"{bucket}/absent")
