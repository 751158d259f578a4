"""What a failed S3 request means. obstore gives the status and the reply only as text."""

import re

_PASSING_STATUSES = ("408", "429")
_PASSING_CODES = (
    "BadDigest",
    "ConditionalRequestConflict",
    "IncompleteBody",
    "OperationAborted",
    "PriorRequestNotComplete",
    "RequestLimitExceeded",
    "RequestThrottled",
    "RequestTimeTooSkewed",
    "RequestTimeout",
    "RequestTimeoutException",
    "SlowDown",
    "Throttling",
    "ThrottlingException",
    "XAmzContentSHA256Mismatch",
)
_EXPIRED_CODES = ("ExpiredToken", "InvalidToken", "RequestExpired", "TokenRefreshRequired")
_HINTS = {
    "401": "check the AWS credentials",
    "403": "check the AWS credentials and their permissions",
    "404": "check the bucket's name and AWS_ENDPOINT_URL",
}


class Failure:
    def __init__(self, error: Exception) -> None:
        self._text = str(error)
        self.status = self._find(r"status code: (\d{3})")
        self.code = self._find("<Code>([^<]{1,200})</Code>")
        self._unanswered = not self.status and "HTTP error" in self._text

    def may_yet_land(self) -> bool:
        """Only the service's own refusal shows that a request is over."""
        return not self.status.startswith("4") and "ConnectionRefused" not in self._text

    def may_pass(self) -> bool:
        if self._unanswered:
            return "InvalidCertificate" not in self._text
        busy = self.status in _PASSING_STATUSES or self.code in _PASSING_CODES
        return busy or (self.status.startswith("5") and self.status != "501")

    def is_expiry(self) -> bool:
        return self.code in _EXPIRED_CODES

    def is_about_a_listed_key(self) -> bool:
        return "InvalidPath" in self._text or "InvalidListResponse" in self._text

    def lacks_authorities(self) -> bool:
        return "No CA certificates" in self._text

    def has_hint(self) -> bool:
        return self.status in _HINTS

    def explain(self, endpoint: str) -> str:
        if self.code == "NoSuchBucket":
            return "the bucket does not exist. Check its name, or make it first"
        if self.status:
            message = self._find("<Message>([^<]{1,200})</Message>").rstrip(".")
            words = filter(None, (self.status, self.code, message))
            hint = f" ({_HINTS[self.status]})" if self.status in _HINTS else ""
            return f"the service answered {' '.join(words)}{hint}"
        if "/latest/api/token" in self._text:
            return "there are no AWS credentials in the environment, and no instance role"
        if self._unanswered:
            causes = re.findall(r'message: "([^"]+)"|(InvalidCertificate|TimedOut)', self._text)
            cause = f": {''.join(causes[-1])}" if causes else ""
            return f"no answer from {endpoint or 'S3'}{cause}"
        return " ".join(self._text.split("\n\nDebug source")[0].split())[:300]

    def _find(self, pattern: str) -> str:
        match = re.search(pattern, self._text)
        return match[1] if match else ""
