"""Each proxy in a process of its own, or all traffic would queue for this interpreter's lock."""

import signal
from multiprocessing.managers import BaseManager

from fault_proxy import FaultProxy
from link_proxy import LinkProxy


class Link(LinkProxy):
    def address(self):
        return self.conninfo

    def aim(self, trigger):
        self.trigger = trigger

    def has_struck(self):
        return self.has_cut.is_set()


class S3Link(FaultProxy):
    def address(self):
        return self.url


class Host(BaseManager):
    pass


Host.register("Link", Link)
Host.register("S3Link", S3Link)


def start_proxy(stack, kind, upstream):
    """Returns a stand-in that has the proxy's methods. The process ends with the stack."""
    host = Host(("127.0.0.1", 0))
    host.start(signal.signal, (signal.SIGINT, signal.SIG_IGN))
    stack.callback(host.shutdown)
    return getattr(host, kind.__name__)(upstream)
