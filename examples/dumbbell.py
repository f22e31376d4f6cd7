"""A Mininet topology in which pairs of hosts share one slow link.

sudo emu up --custom examples/dumbbell.py --topo dumbbell,pairs=3,bw=2
"""

from mininet.topo import Topo


class Dumbbell(Topo):
    def build(self, pairs=2, bw=5):
        left, right = self.addSwitch("s1"), self.addSwitch("s2")
        self.addLink(left, right, bw=bw, delay="10ms", max_queue_size=50)
        for pair in range(1, pairs + 1):
            self.addLink(self.addHost(f"client{pair}"), left, bw=20, delay="1ms")
            self.addLink(self.addHost(f"server{pair}", ip=f"10.0.1.{pair}"), right, bw=20, delay="1ms")


topos = {"dumbbell": Dumbbell}
