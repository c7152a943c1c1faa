//! The cheapest way to spell one segment as literals and matches.

use super::Lengths;
use super::arena::{Cell, cell, load};
use super::symbols::{self, Coded, MAX_MATCH, MIN_MATCH};
use super::window::Index;

/// How many of a long match's last bytes another match may take over from.
const HANDOVER: usize = 12;

const COST: usize = 0;
const LEN: usize = 1;
const DISTANCE: usize = 2;

/// One step of the path. A `len` of 1 is a literal.
pub(super) struct Token {
    pub at: usize,
    pub len: usize,
    pub distance: usize,
}

/// A shortest-path search whose nodes are the offsets in `data`. Each node holds
/// the bits that it takes to get there, and the step that does.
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
    pub nodes: &'a mut [[Cell; 3]],
}

impl Parser<'_, '_> {
    /// Finds the path, and hands its steps to `emit` in order.
    pub fn run(mut self, mut emit: impl FnMut(Token)) {
        let len = self.data.len();
        self.nodes[..=len].fill([cell(u16::MAX.into()); 3]);
        self.nodes[0][COST] = cell(0);
        // Searching is worth it only where a match may begin, or outrun the best so far.
        let (mut covered, mut search_until) = (0, 0);
        for at in 0..len {
            if at + MIN_MATCH <= len && (at < search_until || at + MIN_MATCH >= covered) {
                let end = self.search(at, covered);
                if end > covered {
                    // Only even positions are indexed, so the next offset sees the other half.
                    search_until = if at < search_until { search_until } else { at + 2 };
                    covered = end;
                }
            }
            let cost = self.cost(at) + usize::from(self.lengths.0[usize::from(self.data[at])]);
            self.relax(at + 1, cost, 1, 0);
        }
        // Walk back, leaving in each node of the path the offset of the next.
        let mut at = len;
        while at > 0 {
            let from = at - load(self.nodes[at][LEN]);
            self.nodes[from][COST] = cell(at);
            at = from;
        }
        while at < len {
            let next = self.cost(at);
            emit(Token { at, len: next - at, distance: load(self.nodes[next][DISTANCE]) });
            at = next;
        }
    }

    #[inline(always)]
    fn cost(&self, at: usize) -> usize {
        load(self.nodes[at][COST])
    }

    #[inline(always)]
    fn bits(&self, coded: Coded) -> usize {
        usize::from(self.lengths.0[coded.symbol]) + coded.extra_bits as usize
    }

    #[inline(always)]
    fn relax(&mut self, to: usize, cost: usize, len: usize, distance: usize) {
        let node = &mut self.nodes[to];
        if cost < load(node[COST]) {
            *node = [cell(cost), cell(len), cell(distance)];
        }
    }

    /// Adds the matches through `at` to the graph, and returns the farthest end.
    fn search(&mut self, at: usize, covered: usize) -> usize {
        let (data, position) = (self.data, self.base + at);
        self.index.extend(position);
        let limit = data.len().min(at + MAX_MATCH);
        // Candidates come nearest first, so a later one must reach further, one way or the other.
        let (mut best_start, mut best_end) = (at, (at + MIN_MATCH).max(covered.min(limit)) - 1);
        let (mut candidate, mut last_distance) = (self.index.first(position), 0);
        for _ in 0..self.depth {
            let distance = position.wrapping_sub(candidate) & 0xFFFF;
            if distance <= last_distance || distance > self.history + at {
                break;
            }
            last_distance = distance;
            candidate = self.index.earlier(candidate);
            let origin = self.base.wrapping_sub(distance);
            let same = |offset: usize| self.index.byte(origin.wrapping_add(offset)) == data[offset];
            let earliest = distance.saturating_sub(self.history);
            let longer = best_end < limit && same(best_end);
            if !(longer || best_start > earliest && same(best_start - 1) && same(best_end - 1)) {
                continue;
            }
            let mut end = at;
            while end < limit && same(end) {
                end += 1;
            }
            if end < at + MIN_MATCH {
                continue;
            }
            let earliest = earliest.max(end.saturating_sub(MAX_MATCH));
            let mut start = at;
            while start > earliest && same(start - 1) {
                start -= 1;
            }
            if end > best_end || (start < best_start && end == best_end) {
                self.add_match(start, at, end, distance);
                (best_start, best_end) = (best_start.min(start), end);
            }
        }
        if best_end >= at + MIN_MATCH { best_end } else { 0 }
    }

    /// Adds a match of `start..end`, entered at or before `at` and left after it.
    fn add_match(&mut self, start: usize, at: usize, end: usize, distance: usize) {
        let (mut from, mut cheapest) = (at, usize::MAX);
        for entry in start..at + 1 {
            let cost = self.cost(entry) + self.bits(symbols::length(end - entry));
            if cost < cheapest {
                (from, cheapest) = (entry, cost);
            }
        }
        let cost = self.cost(from) + self.bits(symbols::distance(distance));
        for to in (from + MIN_MATCH).max(at + 1).max(end.saturating_sub(HANDOVER))..end + 1 {
            self.relax(to, cost + self.bits(symbols::length(to - from)), to - from, distance);
        }
    }
}
