#include "completion/known_entries.hpp"

#include <numeric>

#include "core/parallel.hpp"

namespace ttals {
namespace {

// Each entry's node at each depth, from the root's.
std::vector<Buffer<Node>> paths_in(Trie& trie) {
  std::vector<Buffer<Node>> nodes(trie.levels.size() + 1);
  nodes.back() = std::move(trie.leaf);
  for (Count depth = std::ssize(trie.levels); depth-- > 0;) {
    const Buffer<Node>& below = nodes[depth + 1];
    nodes[depth] = Buffer<Node>(below.size());
    std::ranges::transform(below, nodes[depth].data(),
                           [&](Node node) { return trie.levels[depth].parent[node]; });
  }
  return nodes;
}

template <class Scalar>
void sort_into(SliceGroups& groups, const Buffer<Node>& own, const Buffer<Node>& others,
               const Scalar* values) {
  groups.starts = Buffer<Count>(groups.level->nodes() + 1, 0);
  for (const Node node : own) ++groups.starts[node];
  std::partial_sum(groups.starts.begin(), groups.starts.end(), groups.starts.begin());
  groups.others = Buffer<Node>(own.size());
  groups.places = Buffer<Node>(own.size());
  auto& sorted = groups.values.emplace<Buffer<Scalar>>(own.size());
  for (Count at = own.size(); at-- > 0;) {
    const Count place = --groups.starts[own[at]];
    groups.others[place] = others[at];
    groups.places[place] = static_cast<Node>(at);
    sorted[place] = values[at];
  }
}

}  // namespace

KnownEntries::KnownEntries(const Entries& entries) : groups_(entries.order()) {
  const Columns& modes = entries.modes;
  const int depth = std::max(1, order() - 1);
  tries_ = {build_trie({modes.begin(), modes.begin() + depth}, entries.count),
            build_trie({modes.rbegin(), modes.rbegin() + depth}, entries.count)};
  const std::array paths = {paths_in(tries_[0]), paths_in(tries_[1])};
  parallel_for(order(), [&](Count mode) {
    const std::array<Count, 2> depths = {mode, order() - 1 - mode};
    const auto nodes = [&](int side) {
      return depths[side] < depth ? tries_[side].levels[depths[side]].nodes() : entries.count + 1;
    };
    const int side = nodes(0) <= nodes(1) ? 0 : 1;
    groups_[mode].share_prefixes = side == 0;
    groups_[mode].level = &tries_[side].levels[depths[side]];
    const auto sort = [&](const auto* values) {
      sort_into(groups_[mode], paths[side][depths[side] + 1], paths[1 - side][depths[1 - side]],
                values);
    };
    std::visit(sort, entries.values);
  });
}

}  // namespace ttals
