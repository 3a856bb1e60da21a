"""An eviction rule of a user's own, named `sieve`. Load it with --plugin examples/sieve.py."""

from collections import deque

from agents import eviction_rule


@eviction_rule("sieve")
class Sieve:
    """SIEVE (Zhang et al., 2024): a hand sweeps from old to new, and evicts what has had no hit.

    A content that has had one is spared once, and keeps its place.
    """

    def __init__(self):
        self.behind_hand, self.before_hand = deque(), deque()  # together, from old to new
        self.visited = set()

    def admit(self, content, size):
        self.before_hand.append(content)

    def hit(self, content):
        self.visited.add(content)

    def evict(self):
        while True:
            content = self.before_hand.popleft()
            is_spared = content in self.visited
            if is_spared:
                self.visited.remove(content)
                self.behind_hand.append(content)
            if not self.before_hand:  # the hand goes back to the oldest
                self.before_hand, self.behind_hand = self.behind_hand, self.before_hand
            if not is_spared:
                return content
