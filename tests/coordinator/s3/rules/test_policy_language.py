"""What a policy says, and which are refused, without a store."""

import json
from fnmatch import fnmatchcase
from itertools import product

import pytest
from hypothesis import given
from hypothesis import strategies as st

from coordinator.namespace.keys import ALL_RIGHTS, Rights
from coordinator.s3.access.actions import Action
from coordinator.s3.access.decision import ANONYMOUS, Caller, Permit
from coordinator.s3.access.policy import parse_policy, policy_text
from coordinator.s3.access.rules import Rules, _parsed
from coordinator.s3.access.wildcards import pattern
from coordinator.s3.errors import ErrorCode, S3Error
from tests.coordinator.s3.access import seeded
from tests.coordinator.s3.policies import policy, statement

OWNER, WRITER = Caller("owner", ALL_RIGHTS), Caller("writer", Rights(frozenset(["b"]), "write"))
PUBLIC = statement("Allow", "s3:GetObject", "b/*")


def permit(caller, *statements, facts=None):
    return Permit(caller, "b", Rules(parse_policy(policy(*statements), "b")), facts or {})


def allowed(permit):
    return {action for action in Action if permit.allows(action, b"key")}


@seeded
@given(st.text("ab.*?\n", max_size=7), st.lists(st.text("ab.\n", max_size=6), min_size=20))
def test_patterns_match_as_the_shells_do(text, names):
    for name in names:
        assert bool(pattern(text).fullmatch(name)) == fnmatchcase(name, text)


def test_every_short_pattern_with_text_between_stars():
    names = ["".join(each) for size in range(5) for each in product("ab", repeat=size)]
    for head, middle, tail in product(["", "a"], product("ab?*", repeat=3), ["", "b"]):
        like = pattern(text := f"{head}*{''.join(middle)}*{tail}")
        assert [n for n in names if like.fullmatch(n)] == [n for n in names if fnmatchcase(n, text)]


def test_a_text_too_long_to_compare_is_denied():
    public = permit(ANONYMOUS, statement("Allow", "s3:GetObjectVersion", "b/*"))
    assert public.allows(Action.GetObject, b"key", "v" * 4096)
    assert not public.allows(Action.GetObject, b"key", "v" * 4097)
    assert not public.allows(Action.GetObject, b"k" * 4097, "v")


def test_many_stars_do_not_backtrack():
    """With plain `.*` for each, this would not end."""
    assert not pattern("*a" * 200 + "*b").fullmatch("a" * 1024)


def test_an_escaped_wildcard_is_itself():
    starred = permit(ANONYMOUS, statement("Allow", "s3:GetObject", "b/${*}${?}${$}/*"))
    assert starred.allows(Action.GetObject, b"*?$/key")
    assert not starred.allows(Action.GetObject, b"ab$/key")


def test_no_policy_grants_what_needs_admin_access():
    for caller in (ANONYMOUS, WRITER):
        granted = allowed(permit(caller, statement("Allow", "*", "*")))
        assert granted == {action for action in Action if action.needs != "admin"}


def test_deny_wins_but_leaves_the_owner_a_way_back():
    both = statement("Allow", "*", "*"), statement("Deny", "s3:*", "*")
    way_back = {Action.GetBucketPolicy, Action.PutBucketPolicy, Action.DeleteBucketPolicy}
    assert allowed(permit(WRITER, *both)) == set()
    assert allowed(permit(OWNER, *both)) == way_back
    assert allowed(Permit(OWNER, "b", _parsed("b", b"damaged", None, None), {})) == way_back
    assert allowed(Permit(OWNER, "b", _parsed("b", None, b"damaged", b"too"), {})) == set(Action)


def test_a_deny_covers_versions_and_an_allow_does_not():
    assert not permit(ANONYMOUS, PUBLIC).allows(Action.GetObject, b"key", "null")
    denied = permit(WRITER, {**PUBLIC, "Effect": "Deny"})
    assert not denied.allows(Action.GetObject, b"key", "null")


def test_negated_elements():
    others = {
        "Effect": "Deny",
        "NotPrincipal": {"AWS": "arn:aws:iam:::user/owner"},
        "NotAction": "S3:get*",
        "NotResource": "arn:aws:s3:::b/open/*",
    }
    assert permit(OWNER, others).allows(Action.PutObject, b"key")
    assert permit(WRITER, others).allows(Action.GetObject, b"key")
    assert permit(WRITER, others).allows(Action.PutObject, b"open/key")
    assert not permit(WRITER, others).allows(Action.PutObject, b"key")


@pytest.mark.parametrize(
    ("operator", "key", "value", "meeting", "failing"),
    [
        ("IpAddress", "aws:SourceIp", ["127.1.0.0/16", "::1"], ["127.1.2.3", "::1"], ["::2", None]),
        ("NotIpAddress", "aws:SourceIp", ["127.1.0.0/16", "::1"], ["127.2.0.1", None], ["::1"]),
        ("Bool", "aws:SecureTransport", True, ["true"], ["false"]),
        ("StringEquals", "s3:prefix", ["", "a*"], ["", "a*"], ["ab", "A*", None]),
        ("StringNotEquals", "s3:prefix", ["a", "b"], ["c", None], ["a", "b"]),
        ("StringEqualsIgnoreCase", "aws:UserAgent", "Curl", ["cURL"], ["curl/8"]),
        ("StringLike", "aws:Referer", "http://a/*", ["http://a/b"], ["http://ab/", None]),
        ("StringLikeIfExists", "aws:Referer", "a?", ["ab", None], ["a"]),
        ("StringLike", "s3:x-amz-copy-source", "/b/a/*", ["b/a/key"], ["b/key"]),
        ("NumericLessThanEquals", "s3:max-keys", 10, ["10", "9"], ["11", "nan", None]),
        ("DateLessThan", "aws:CurrentTime", "1970-01-02T01:00:00+01:00", ["86399"], ["86400"]),
        ("DateGreaterThan", "aws:CurrentTime", "1970-01-02", ["86401"], ["86400"]),
        ("Null", "s3:if-none-match", "false", ["*"], [None]),
    ],
)
def test_conditions(operator, key, value, meeting, failing):
    conditional = {**PUBLIC, "Condition": {operator: {key: value}}}
    for fact in [*meeting, *failing]:
        facts = {} if fact is None else {key.lower(): fact}
        outcome = permit(ANONYMOUS, conditional, facts=facts).allows(Action.GetObject, b"key")
        assert outcome == (fact in meeting), fact


@pytest.mark.parametrize(
    ("operator", "network", "public"),
    [
        ("IpAddress", "127.0.0.0/8", False),
        ("IpAddress", "0.0.0.0/1", True),
        ("IpAddressIfExists", "127.0.0.1", True),
        ("NotIpAddress", "127.0.0.1", True),
    ],
)
def test_what_counts_as_public(operator, network, public):
    text = policy({**PUBLIC, "Condition": {operator: {"aws:SourceIp": network}}})
    assert parse_policy(text, "b").is_public == public


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"Effect": "allow"}, "Allow or Deny"),
        ({"Conditions": {}}, "cannot have 'Conditions'"),
        ({"Action": "s3:GetObjcet"}, "action 's3:GetObjcet'"),
        ({"Action": []}, "one or more"),
        ({"NotAction": "s3:*"}, "either Action or NotAction"),
        ({"Principal": {"Service": "logs"}}, "cannot have 'Service'"),
        ({"Principal": {"AWS": "arn:aws:iam::1:root"}}, "neither"),
        ({"Resource": "arn:aws:s3:::other/*"}, "resource"),
        ({"Resource": "b/*"}, "resource"),
        ({"Resource": "arn:aws:s3:::b/${aws:username}/*"}, "variable"),
        ({"Condition": {"StringLike": {"aws:SourceVpc": "a"}}}, "key 'aws:SourceVpc'"),
        ({"Condition": {"ArnLike": {"aws:Referer": "a"}}}, "operator 'ArnLike'"),
        ({"Condition": {"NullIfExists": {"aws:Referer": "true"}}}, "operator"),
        ({"Condition": {"Bool": {"aws:SourceIp": "true"}}}, "cannot compare"),
        ({"Condition": {"Bool": {"aws:SecureTransport": "no"}}}, "neither true"),
        ({"Condition": {"IpAddress": {"aws:SourceIp": "127.0.0.0/33"}}}, "network"),
        ({"Condition": {"StringLike": {"aws:Referer": None}}}, "string"),
        ({"Condition": {"StringLike": {}}}, "nothing"),
    ],
)
def test_one_bad_statement_refuses_the_policy(change, cause):
    with pytest.raises(S3Error, match=f"in statement 2, .*{cause}") as caught:
        parse_policy(policy(PUBLIC, {**PUBLIC, **change}), "b")
    assert caught.value.code is ErrorCode.MalformedPolicy


@pytest.mark.parametrize(
    "text",
    [
        "",
        "[]",
        "{}",
        pytest.param("[" * 20_000, id="nested"),
        json.dumps({"Version": "2020", "Statement": PUBLIC}),
        policy(PUBLIC).replace('"Effect"', '"Effect": "Deny", "Effect"'),
        policy(PUBLIC).replace('"Principal"', '"NotPrincipal"'),
    ],
)
def test_what_is_no_policy_is_refused(text):
    with pytest.raises(S3Error, match="the policy is refused"):
        parse_policy(text, "b")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_policy_reads_the_same_however_it_was_saved(encoding):
    assert policy_text(policy(PUBLIC).encode(encoding)) == policy(PUBLIC)
