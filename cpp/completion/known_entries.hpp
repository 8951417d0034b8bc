// A tensor's known entries, arranged for the least-squares problem of each slice of each core.
#pragma once

#include <array>

#include "sparse/entries.hpp"
#include "trie/trie.hpp"

namespace ttals {

// One mode's entries by slice and, within that, by the prefix or the suffix that they share. Those
// groups are the nodes of a trie's level, on whichever side has fewer.
struct SliceGroups {
  bool share_prefixes;
  const Level* level;
  Buffer<Count> starts;  // of each group's entries, and then their count
  Buffer<Node> others;   // each entry's node on the other side
  Buffer<Node> places;   // each entry's place in the tensor's own list
  OwnedValues values;
};

class KnownEntries {
 public:
  explicit KnownEntries(const Entries& entries);
  KnownEntries(const KnownEntries&) = delete;
  KnownEntries& operator=(const KnownEntries&) = delete;

  int order() const { return static_cast<int>(groups_.size()); }
  const Trie& trie(bool of_suffixes) const { return tries_[of_suffixes ? 1 : 0]; }
  const SliceGroups& groups(int mode) const { return groups_[mode]; }

 private:
  std::array<Trie, 2> tries_;
  std::vector<SliceGroups> groups_;
};

}  // namespace ttals
