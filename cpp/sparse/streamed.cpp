// The entries are cut into blocks, each of which is a small trie of its own. The threads first
// take whole blocks, and find the rows and sums that meet at the mode. Then each slice of the
// result has one owner, which adds its terms in order. So the bits do not depend on the thread
// count.
#include "sparse/streamed.hpp"

#include <array>
#include <numeric>

#include "core/partition.hpp"
#include "core/row.hpp"
#include "dense/bilinear.hpp"
#include "dense/small_products.hpp"

namespace ttals {
namespace {

constexpr Count kStreamedBlock = 4096;  // entries
constexpr Count kChildrenAhead = 16;    // between a prefetch and its use

using Place = std::uint16_t;  // within a block

// The distinct prefixes of a block that end in one mode, in the entries' order.
struct Children {
  Count count = 0;
  Count parents = 0;
  Buffer<Count> starts;  // of each parent's children, and then their count
  Buffer<Place> parent;  // of each child
  Buffer<Index> copied;
  const Index* indices = nullptr;  // of each child, in that mode

  template <class Scalar>
  PairRuns<Scalar> pairs(const Scalar* vectors, int length, const Index* picks = nullptr) const {
    return {{starts.data(), starts.data() + parents + 1}, vectors, length, picks};
  }
  template <class Scalar>
  PairRuns<Scalar> factor_rows(Core<Scalar> core) const {
    return pairs(core.factor, core.mode_rank, indices);
  }
};

// From the last mode up, so that only that one looks at every entry.
std::vector<Children> find_children(const Entries& entries, Count first, Count count) {
  const int order = entries.order();
  std::array<Index, kStreamedBlock> shared;  // how many leading indices equal the last entry's
  std::fill_n(shared.begin(), count, order - 1);
  for (int mode = order - 2; mode >= 0; --mode) {
    const Index* indices = entries.modes[mode].indices + first;
    for (Count at = 1; at < count; ++at) {
      shared[at] = indices[at] != indices[at - 1] ? mode : shared[at];
    }
  }
  shared[0] = -1;

  std::vector<Children> levels(order);
  std::array<Place, kStreamedBlock> entry_of;  // each child's first
  std::iota(entry_of.begin(), entry_of.begin() + count, 0);
  for (int mode = order - 1; mode >= 0; count = levels[mode--].parents) {
    Children& level = levels[mode];
    level = {count, 0, Buffer<Count>(count + 1), Buffer<Place>(count), {}, nullptr};
    level.indices = entries.modes[mode].indices + first;
    if (mode < order - 1) {
      level.copied = Buffer<Index>(count);
      for (Count at = 0; at < count; ++at) level.copied[at] = level.indices[entry_of[at]];
      level.indices = level.copied.data();
    }
    const auto is_first = [&shared, mode](Count child) { return shared[child] < mode; };
    for (int child = 0, parent = -1; child < count; ++child) {
      level.parent[child] = static_cast<Place>(parent += int{is_first(child)});
    }
    Count parents = 0;
    for_each_where(count, is_first, [&](Count child) { level.starts[parents++] = child; });
    level.starts[level.parents = parents] = count;
    for (Count parent = 0; parent < parents; ++parent) {
      shared[parent] = shared[level.starts[parent]];
      entry_of[parent] = entry_of[level.starts[parent]];
    }
  }
  return levels;
}

// A row for each node of a level.
template <class Scalar>
struct NodeRows {
  Buffer<Scalar> owned;
  const Scalar* data = nullptr;
  Count nodes = 0;
  int rank = 0;

  static NodeRows<Scalar> empty(Count nodes, int rank) {
    Buffer<Scalar> numbers(nodes * rank);
    const Scalar* data = numbers.data();
    return {std::move(numbers), data, nodes, rank};
  }
  const Scalar* row(Count node) const { return data + node * rank; }
  MatrixIn<Scalar> in() const { return {data, nodes, rank}; }
  MatrixOut<Scalar> out() { return {owned.data(), nodes, rank}; }
};

template <class Scalar>
constexpr Scalar kOne = 1;

// rows[parent] @ core[index], for each child. A factored core comes with its `reduced` core.
template <class Scalar>
NodeRows<Scalar> rows_of_children(const Children& level, const NodeRows<Scalar>& rows,
                                  Core<Scalar> core,
                                  const std::optional<Bilinear<Scalar>>& reduced) {
  NodeRows<Scalar> result = NodeRows<Scalar>::empty(level.count, core.inner);
  if (reduced) {
    reduced->multiply(rows.in(), level.factor_rows(core), result.out());
    return result;
  }
  ProductQueue<SetRow<Scalar>> queue(random_slices(core));
  for (Count child = 0; child < level.count; ++child) {
    queue.push({rows.row(level.parent[child]), core.slice(level.indices[child]),
                &result.owned[child * core.inner]});
  }
  return result;
}

// The same as below for the last mode, where each entry has only its value, and its slice is a row.
template <class Scalar>
void sum_entries(const Children& level, const Scalar* values, Core<Scalar> core, Scalar* sums) {
  for_each_panel<Scalar>(core.inner, [=, &level]<class Panel>(Panel sum, int column) {
    constexpr std::array kKept{0.0, 1.0};  // of the sum so far: a branch would be mispredicted
    const Index* indices = level.indices;
    const Place* parent = level.parent.data();
    const Scalar* slices = core.data + column;
    const Count rank = core.inner;
    for (Count at = 0, count = level.count, before = 0; at < count; before = parent[at++]) {
      prefetch(sum, slices + indices[std::min(at + kChildrenAhead, count - 1)] * rank);
      Panel next;
      next.add(values[at], Panel::load(slices + indices[at] * rank));
      next.add(kKept[parent[at] == before], sum);
      (sum = next).store(sums + parent[at] * rank + column);
    }
  });
}

// The sum of sums[child] @ core[index], for each parent
template <class Scalar>
NodeRows<Scalar> sums_of_parents(const Children& level, const NodeRows<Scalar>& sums,
                                 Core<Scalar> core) {
  NodeRows<Scalar> result = NodeRows<Scalar>::empty(level.parents, core.inner);
  if (core.is_factored()) {
    outer_sums_times(level.factor_rows(core), sums.in(),
                     {core.data, Count{core.mode_rank} * core.outer, core.inner}, result.out());
    return result;
  }
  if (core.outer == 1) {
    sum_entries(level, sums.data, core, result.owned.data());
    return result;
  }
  std::ranges::fill(result.owned, 0.0);
  ProductQueue<AddRow<Scalar>> queue(random_slices(core));
  for (Count child = 0; child < level.count; ++child) {
    queue.push({sums.row(child), core.slice(level.indices[child]),
                &result.owned[level.parent[child] * core.inner]});
  }
  return result;
}

// One block at the free mode: the left chain's rows for the parents, and the sums over the right
// chain for the children.
template <class Scalar>
struct Meeting {
  Children level;
  NodeRows<Scalar> rows;
  NodeRows<Scalar> sums;
  Buffer<Place> owners{};  // the thread for each child's slice
};

// Calls body(block, its meeting) in parallel.
template <class Scalar, class Body>
void for_each_meeting(const Entries& entries, std::span<const Core<Scalar>> left,
                      std::span<const Core<Scalar>> right, const Body& body) {
  std::vector<std::optional<Bilinear<Scalar>>> reduced;
  for (const Core<Scalar>& core : left) {
    reduced.push_back(core.is_factored() ? std::optional(Bilinear<Scalar>(core.reduced()))
                                         : std::nullopt);
  }
  parallel_blocks(entries.count, kStreamedBlock, [&](Count begin, Count end) {
    std::vector<Children> levels = find_children(entries, begin, end - begin);
    NodeRows<Scalar> rows{{}, &kOne<Scalar>, 1, 1};
    for (std::size_t mode = 0; mode < left.size(); ++mode) {
      rows = rows_of_children(levels[mode], rows, left[mode], reduced[mode]);
    }
    NodeRows<Scalar> sums{{}, nullptr, end - begin, 1};
    sums.data = values_as(entries.values, {begin, end - begin}, sums.owned);
    for (auto level = levels.rbegin(); const Core<Scalar>& core : right) {
      sums = sums_of_parents(*level++, sums, core);
    }
    body(begin / kStreamedBlock,
         Meeting<Scalar>{std::move(levels[left.size()]), std::move(rows), std::move(sums)});
  });
}

// Runs of 16 slices have the same owner, since they may share a cache line.
Buffer<Place> find_owners(const Children& level, Node threads) {
  Buffer<Place> owners(level.count);
  std::transform(level.indices, level.indices + level.count, owners.begin(), [=](Index slice) {
    const Node hash = static_cast<Node>(slice >> 4) * Node{kGoldenRatio >> 32};
    return static_cast<Place>((hash >> 16) * threads >> 16);
  });
  return owners;
}

// The same as below for the last mode, where each entry has only its value.
template <class Scalar>
void add_entries(const Meeting<Scalar>& block, std::span<const Place> children,
                 StridedCore<Scalar> out) {
  for_each_panel<Scalar>(block.rows.rank, [=, &block]<class Panel>(Panel zero, int column) {
    const Index* indices = block.level.indices;
    const Place* parent = block.level.parent.data();
    const Scalar* rows = block.rows.data + column;
    const Scalar* values = block.sums.data;
    Scalar* slices = out.data + column;
    const Count rank = block.rows.rank;
    for (Count at = 0, count = std::ssize(children); at < count; ++at) {
      const Place coming = children[std::min(at + kChildrenAhead, count - 1)];
      prefetch(zero, slices + indices[coming] * out.slice_stride);
      prefetch(zero, rows + parent[coming] * rank);
      const Place child = children[at];
      Panel::load(rows + parent[child] * rank)
          .add_to(slices + indices[child] * out.slice_stride, values[child]);
    }
  });
}

// out[slice] += outer(rows[parent], sums[child]), for one owner's slices
template <class Scalar>
void add_to_slices(std::span<const Meeting<Scalar>> blocks, Place owner, StridedCore<Scalar> out) {
  const int left_rank = blocks[0].rows.rank;
  const int right_rank = blocks[0].sums.rank;
  const bool transposed = out.left_stride == 1 && (right_rank == 1 || out.right_stride != 1);
  ProductQueue<AddOuter<Scalar>> queue(
      transposed ? MatrixLayout{right_rank, left_rank, out.right_stride, true}
                 : MatrixLayout{left_rank, right_rank, out.left_stride, true});
  std::array<Place, kStreamedBlock> listed;
  for (const Meeting<Scalar>& block : blocks) {
    Place* end = listed.data();
    for_each_where(
        block.level.count,
        [owners = block.owners.data(), owner](Count at) { return owners[at] == owner; },
        [&](Count child) { *end++ = static_cast<Place>(child); });
    const std::span children(listed.data(), end);
    if (transposed && right_rank == 1) {
      add_entries(block, children, out);
      continue;
    }
    for (const Place child : children) {
      const Scalar* row = block.rows.row(block.level.parent[child]);
      const Scalar* sum = block.sums.row(child);
      Scalar* slice = out.data + block.level.indices[child] * out.slice_stride;
      queue.push(transposed ? AddOuter<Scalar>{sum, row, slice}
                            : AddOuter<Scalar>{row, sum, slice});
    }
  }
}

}  // namespace

template <class Scalar>
void add_contraction(const Entries& entries, std::span<const Core<Scalar>> left,
                     std::span<const Core<Scalar>> right, std::optional<Core<Scalar>> basis,
                     StridedCore<Scalar> out) {
  if (entries.count == 0) return;
  const auto bilinear = basis ? std::optional(Bilinear<Scalar>(*basis)) : std::nullopt;
  const int threads = thread_count();
  std::vector<Meeting<Scalar>> blocks(ceil_div(entries.count, kStreamedBlock));
  for_each_meeting(entries, left, right, [&](Count block, Meeting<Scalar> meeting) {
    if (bilinear) {
      NodeRows<Scalar> reduced = NodeRows<Scalar>::empty(meeting.level.count, basis->inner);
      bilinear->multiply(meeting.rows.in(),
                         meeting.level.pairs(meeting.sums.data, meeting.sums.rank), reduced.out());
      meeting.sums = std::move(reduced);
      meeting.rows = NodeRows<Scalar>::empty(meeting.level.parents, 1);
      std::ranges::fill(meeting.rows.owned, 1.0);
    }
    meeting.owners = find_owners(meeting.level, threads);
    blocks[block] = std::move(meeting);
  });
  parallel_for(threads,
               [&](Count owner) { add_to_slices<Scalar>(blocks, static_cast<Place>(owner), out); });
}

// The blocks' meetings are joined into one, which leaves a single large product.
template <class Scalar>
void add_contraction_on_factor(const Entries& entries, std::span<const Core<Scalar>> left,
                               std::span<const Core<Scalar>> right, MatrixIn<Scalar> factor,
                               MatrixOut<Scalar> out) {
  if (entries.count == 0) return;
  std::vector<Meeting<Scalar>> blocks(ceil_div(entries.count, kStreamedBlock));
  for_each_meeting(entries, left, right, [&](Count block, Meeting<Scalar> meeting) {
    blocks[block] = std::move(meeting);
  });
  std::vector<Count> parents{0};  // before each block
  std::vector<Count> children{0};
  for (const Meeting<Scalar>& block : blocks) {
    parents.push_back(parents.back() + block.level.parents);
    children.push_back(children.back() + block.level.count);
  }
  NodeRows<Scalar> rows = NodeRows<Scalar>::empty(parents.back(), blocks[0].rows.rank);
  NodeRows<Scalar> sums = NodeRows<Scalar>::empty(children.back(), blocks[0].sums.rank);
  Buffer<Count> starts(parents.back() + 1, children.back());
  Buffer<Index> slices(children.back());
  parallel_for(std::ssize(blocks), [&](Count block) {
    const Children& level = blocks[block].level;
    parts_of(rows.out()).middleRows(parents[block], level.parents) =
        parts_of(blocks[block].rows.in());
    parts_of(sums.out()).middleRows(children[block], level.count) =
        parts_of(blocks[block].sums.in());
    std::copy_n(level.indices, level.count, &slices[children[block]]);
    for (Count parent = 0; parent < level.parents; ++parent) {
      starts[parents[block] + parent] = children[block] + level.starts[parent];
    }
  });
  const PairRuns<Scalar> pairs{starts, factor.data(), static_cast<int>(factor.cols()),
                               slices.data()};
  parts_of(out) += parts_of(sum_of_outer_products(rows.in(), pairs, sums.in()).in());
}

TTALS_INSTANTIATE(add_contraction);
TTALS_INSTANTIATE(add_contraction_on_factor);

}  // namespace ttals
