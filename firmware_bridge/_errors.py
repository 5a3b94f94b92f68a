"""What can go wrong between the gateway and a device."""


class BridgeError(ValueError):
    """The wiring's settings are at fault. The message names the key or file, and the remedy."""


class LinkError(Exception):
    """The device cannot be reached, or does not answer."""


class NoConnectionError(LinkError):
    """The request was never sent."""


class RefusedError(Exception):
    """The device answered, but would not do what was asked."""


class NoValueError(Exception):
    """What arrived is no number: a sentinel, or a payload that cannot be read."""


class DeniedError(RefusedError):
    """The device wants a token, or another one."""


class BusyError(RefusedError):
    """The device asks for the same request again later."""
