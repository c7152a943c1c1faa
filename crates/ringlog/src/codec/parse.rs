//! Chooses the literals and matches that encode a segment of a record in the fewest bits.
//!
//! This is a search for the shortest path in a graph. Each offset in the segment is a
//! node. A literal is an edge to the next node, a match is an edge to a later one, and
//! the cost of an edge is its size in bits.

use super::Lengths;
use super::arena::{Node, load, store};
use super::symbols::{self, Coded, MAX_MATCH, MIN_MATCH};
use super::window::Index;

/// A match may be cut short by up to this many bytes, so that a better one can start.
const MAX_TRIM: usize = 12;

// The fields of a node: the cost of the best path to it, and that path's last edge.
const COST: usize = 0;
const LEN: usize = 1;
const DISTANCE: usize = 2;
/// Once the search is over, this replaces the cost in the nodes of the chosen path.
const NEXT: usize = COST;

const UNREACHED: Node = [[0xFF; 2]; 3];

/// One edge of the chosen path.
pub(super) enum Token {
    Literal(u8),
    Match { len: usize, distance: usize },
}

/// The search through one segment, `data`.
pub(super) struct Parser<'a, 'i> {
    pub data: &'a [u8],
    /// The position of `data[0]`, which is in the window already.
    pub base: usize,
    /// How many bytes before that may be matched.
    pub history: usize,
    /// How many candidates are tried at each offset.
    pub depth: usize,
    pub index: &'a mut Index<'i>,
    pub lengths: &'a Lengths,
    /// There are more of these than `data` has bytes.
    pub nodes: &'a mut [Node],
}

impl Parser<'_, '_> {
    /// Finds the path, and hands its edges to `emit` in order.
    pub fn run(mut self, mut emit: impl FnMut(Token)) {
        let len = self.data.len();
        self.nodes.get_mut(..len + 1).unwrap_or_default().fill(UNREACHED);
        self.set::<COST>(0, 0);
        // The matches found so far reach to `covered`. To save time, the offsets well
        // inside a match are not searched, except those before `search_until`.
        let (mut covered, mut search_until) = (0, 0);
        for (at, &byte) in self.data.iter().enumerate() {
            if at + MIN_MATCH <= len && (at < search_until || at + MIN_MATCH >= covered) {
                let end = self.search(at, covered);
                if end > covered {
                    // Only even positions are indexed, so a search at the next offset
                    // finds the matches that this one could not.
                    search_until = if at < search_until { search_until } else { at + 2 };
                    covered = end;
                }
            }
            let cost = self.get::<COST>(at) + self.lengths.of(byte.into());
            self.offer_edge(at + 1, cost, 1, 0);
        }
        // Walk back, leaving in each node of the path the offset of the next.
        let mut at = len;
        while at > 0 {
            let from = at.saturating_sub(self.get::<LEN>(at));
            self.set::<NEXT>(from, at);
            at = from;
        }
        while let Some(&byte) = self.data.get(at) {
            let next = self.get::<NEXT>(at);
            emit(match next - at {
                1 => Token::Literal(byte),
                len => Token::Match { len, distance: self.get::<DISTANCE>(next) },
            });
            at = next;
        }
    }

    #[inline(always)]
    fn get<const FIELD: usize>(&self, at: usize) -> usize {
        load(self.nodes.get(at).unwrap_or(&UNREACHED)[FIELD])
    }

    #[inline(always)]
    fn set<const FIELD: usize>(&mut self, at: usize, value: usize) {
        if let Some(node) = self.nodes.get_mut(at) {
            node[FIELD] = store(value);
        }
    }

    #[inline(always)]
    fn bits(&self, coded: Coded) -> usize {
        self.lengths.of(coded.symbol) + coded.extra_bits as usize
    }

    /// Takes this edge as the way to node `to`, if `cost` beats the best path so far.
    #[inline(always)]
    fn offer_edge(&mut self, to: usize, cost: usize, len: usize, distance: usize) {
        if let Some(node) = self.nodes.get_mut(to)
            && cost < load(node[COST])
        {
            *node = [store(cost), store(len), store(distance)];
        }
    }

    /// Whether the byte at `offset` equals the one `distance` before it.
    #[inline(always)]
    fn repeats(&self, offset: usize, distance: usize) -> bool {
        let earlier = self.index.byte(self.base - distance + offset);
        self.data.get(offset).is_some_and(|&byte| byte == earlier)
    }

    /// Adds the matches that include offset `at` to the graph. Returns the offset at which
    /// the farthest one ends, or 0.
    fn search(&mut self, at: usize, covered: usize) -> usize {
        let position = self.base + at;
        self.index.extend(position);
        let limit = self.data.len().min(at + MAX_MATCH);
        // Candidates come nearest first, and a greater distance costs more bits. So a later
        // candidate is of use only if it ends later or starts earlier than the best so far.
        let (mut best_start, mut best_end) = (at, (at + MIN_MATCH).max(covered.min(limit)) - 1);
        let (mut candidate, mut last_distance) = (self.index.first(position), 0);
        for _ in 0..self.depth {
            let distance = position.wrapping_sub(candidate) & 0xFFFF;
            if distance <= last_distance || distance > self.history + at {
                break;
            }
            last_distance = distance;
            candidate = self.index.earlier(candidate);
            let earliest = distance.saturating_sub(self.history);
            let is_promising = (best_end < limit && self.repeats(best_end, distance))
                || (best_start > earliest
                    && self.repeats(best_start - 1, distance)
                    && self.repeats(best_end - 1, distance));
            if !is_promising {
                continue;
            }
            let mut end = at;
            while end < limit && self.repeats(end, distance) {
                end += 1;
            }
            if end < at + MIN_MATCH {
                continue;
            }
            let earliest = earliest.max(end.saturating_sub(MAX_MATCH));
            let mut start = at;
            while start > earliest && self.repeats(start - 1, distance) {
                start -= 1;
            }
            if end > best_end || (start < best_start && end == best_end) {
                self.add_match(start, at, end, distance);
                (best_start, best_end) = (best_start.min(start), end);
            }
        }
        if best_end >= at + MIN_MATCH { best_end } else { 0 }
    }

    /// Adds edges for a match of the bytes `start..end`. They all start at the cheapest
    /// offset up to `at`, and end after `at`.
    fn add_match(&mut self, start: usize, at: usize, end: usize, distance: usize) {
        let (mut from, mut cheapest) = (at, usize::MAX);
        for entry in start..at + 1 {
            let cost = self.get::<COST>(entry) + self.bits(symbols::length(end - entry));
            if cost < cheapest {
                (from, cheapest) = (entry, cost);
            }
        }
        let cost = self.get::<COST>(from) + self.bits(symbols::distance(distance));
        for to in (from + MIN_MATCH).max(at + 1).max(end.saturating_sub(MAX_TRIM))..end + 1 {
            self.offer_edge(to, cost + self.bits(symbols::length(to - from)), to - from, distance);
        }
    }
}
