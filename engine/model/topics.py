"""Where messages travel. A party is a participant's slug, the operator or the public."""

from gridclear.engine.model.names import slug

# A topic level cannot hold a slash, so no participant can pass for one of these.
OPERATOR = "/operator"
PUBLIC = "/public"
VIEWER = "/viewer"  # asks for what the operator may read, and can change nothing

ANY_STATUS = "gridclear/+/public/status"


class Topics:
    def __init__(self, market: str, is_json: bool = False) -> None:
        self.market, self.is_json = market, is_json
        self.root = f"gridclear/{slug(market)}/" + "json/" * is_json
        self.status = self.root + "public/status"
        self.runs = self.root + "public/runs"
        self.public = self.root + "public/+"
        self.staff = (OPERATOR,) if is_json else (OPERATOR, VIEWER)  # a viewer's topics have no mirror
        self.intake = tuple(map(self.sent_by, ("+", *self.staff)))

    @property
    def mirror(self) -> "Topics":
        """The same topics, for JSON."""
        return Topics(self.market, is_json=True)

    def sent_by(self, party: str) -> str:
        return self.root + {OPERATOR: "operator/in", VIEWER: "viewer/in"}.get(party, f"in/{party}")

    def sent_to(self, party: str, message_type: str = "") -> str:
        if party == PUBLIC:
            return f"{self.root}public/{message_type}"
        return self.root + {OPERATOR: "operator/events", VIEWER: "viewer/out"}.get(party, f"out/{party}")

    def party(self, topic: str) -> str:
        """Whose topic this is, in either direction."""
        first, _, rest = topic.removeprefix(self.root).partition("/")
        return {"operator": OPERATOR, "public": PUBLIC, "viewer": VIEWER}.get(first, rest)
