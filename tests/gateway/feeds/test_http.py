import json

import pytest

from gateway._feeds.http import FeedError, get
from tests.support.feeds import FeedServer, Reply


@pytest.mark.parametrize(
    ("reason", "remedy"),
    [
        ("This API endpoint requires the API Professional or Enterprise plan", "The key is valid"),
        ("Forbidden", "Check the API key"),
    ],
)
def test_a_subscription_that_lacks_the_archive_is_told_from_a_bad_key(reason, remedy):
    reply = Reply(json.dumps({"error": True, "reason": reason}).encode(), 403)
    with FeedServer(reply) as server, pytest.raises(FeedError, match=remedy) as raised:
        get(server.url, {})
    assert not raised.value.passing
