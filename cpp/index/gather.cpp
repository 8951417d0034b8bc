// A design row is kron(major row, minor row), and the drawn fibres that share a major row form a
// group. The gather takes two steps, so that R^2 is paid once for a group's slice, a "node", and
// not for each entry:
//
//   sums[node]  = the sum over the node's entries of weight * value * minor row
//   out[slice]  = the sum over the slice's nodes of outer(major row, sums[node])
//
// The first reads each fibre once, from end to end. The second goes by tiles of `out` that fit in
// cache. The work is cut by sizes alone, so the bits do not depend on the thread count.
#include "index/gather.hpp"

#include <array>
#include <optional>

#include "core/partition.hpp"
#include "core/row.hpp"
#include "dense/small_products.hpp"
#include "keys/numbering.hpp"

namespace ttals {
namespace {

constexpr Count kStretch = 512;    // entries that are decoded at a time
constexpr Count kNodesAhead = 16;  // entries between a prefetch and its use
constexpr Count kDenseFrom = 4;    // entries for each slice
constexpr Count kFewestPerTask = Count{1} << 14;
constexpr Count kFewestTasks = 8;
constexpr Count kSortedFrom = 256;  // numbers in a slice
constexpr Count kMostTiles = 2048;
constexpr Count kSumsPerRound = Count{1} << 23;
constexpr Count kSumsInCache = Count{1} << 15;

// A drawn fibre that holds entries.
struct Hit {
  Count row;   // of the sketch
  Node major;  // that row's
  Range entries;
};

// The drawn fibres that hold entries, with those entries ready to be read.
template <class Scalar>
Buffer<Hit> locate(const Fibres& fibres, const Sketch<Scalar>& sketch, Range rows) {
  const FibreIndex& index = fibres.index;
  const Count others = std::ssize(index.shape) - 1;
  Buffer<Index> tuples(rows.count * others);
  parallel_blocks(rows.count, 4096, [&](Count begin, Count end) {
    for (Count other = 0; other < others; ++other) {
      const int place = static_cast<int>(other) + int{other >= sketch.mode()};
      const int mode = fibres.indexed_mode(place);
      const Count column = mode - int{mode > index.mode};
      const Index* kept = fibres.kept != nullptr ? fibres.kept->slices(place) : nullptr;
      for (Count at = begin; at < end; ++at) {
        const Index drawn = sketch.index(rows.first + at, other);
        tuples[at * others + column] = kept != nullptr ? kept[drawn] : drawn;
      }
    }
  });
  const Buffer<Range> found = index.find(tuples.data(), rows.count);

  Partition nonempty(rows.count, 1, [&](Count begin, Count end, auto emit) {
    for (Count at = begin; at < end; ++at) {
      if (found[at].count > 0) emit(0, at);
    }
  });
  Buffer<Hit> hits(nonempty.total());
  nonempty.place([&](Count to, Count at) {
    hits[to] = {rows.first + at, sketch[rows.first + at].major, found[at]};
  });
  return hits;
}

// Consecutive hits, for one thread to sum.
struct Task {
  std::span<const Hit> hits;
  Count room;  // the most nodes that they can make
};

// Cutting a group repeats its nodes, so only one that is large is cut.
std::vector<Task> cut_into_tasks(const Buffer<Hit>& hits, Count slices) {
  Count total = 0;
  for (const Hit& hit : hits) total += hit.entries.count;
  const Count most = std::max(kFewestPerTask, std::min(total / kFewestTasks, 32 * slices));
  std::vector<Task> tasks;
  Count first = 0;
  Count in_task = 0;
  Count in_group = 0;
  Count room = 0;
  for (Count at = 1; at <= hits.size(); ++at) {
    in_task += hits[at - 1].entries.count;
    in_group += hits[at - 1].entries.count;
    const bool is_last = at == hits.size();
    const bool ends_group = is_last || hits[at].major != hits[at - 1].major;
    const bool ends_task = is_last || in_task >= (ends_group ? kFewestPerTask : most);
    if (ends_group || ends_task) room += std::min(std::exchange(in_group, 0), slices);
    if (!ends_task) continue;
    tasks.push_back({{&hits[first], &hits[at]}, std::exchange(room, 0)});
    first = at;
    in_task = 0;
  }
  return tasks;
}

template <class Scalar>
struct Nodes {
  Nodes(Count room, Count rank) : rank(rank), slices(room + 1), majors(room), sums(room * rank) {}

  Count rank;            // of the minor side
  Buffer<Index> slices;  // with one to spare, so that numbering needs no branch
  Buffer<Node> majors;
  Buffer<Scalar> sums;  // (nodes, rank)
};

// Runs of 2^shift slices, whose rows of `out` fit in cache together.
struct Tiles {
  explicit Tiles(MatrixOut<double> out) {
    const Count in_cache = std::min(kSumsInCache / out.cols(), out.rows() / (4 * kFewestTasks));
    shift = bits_for(std::max(in_cache, out.rows() / kMostTiles));
    count = ceil_div(out.rows(), Count{1} << shift);
  }

  int shift;
  Count count;
};

// to[places[k]] = from[k], for rows of this width
void move_rows(const double* from, std::span<const Count> places, Count width, double* to) {
  for_each_panel<double>(width, [=]<class Panel>(Panel, int column) {
    const double* row = from + column;
    for (const Count place : places) {
      Panel::load(std::exchange(row, row + width)).store(to + place * width + column);
    }
  });
}

// The first step, with one thread's working space.
template <class Scalar>
class Summer {
 public:
  Summer(const Fibres& fibres, const Sketch<Scalar>& sketch, Count size, Count room)
      : fibres_(fibres),
        sketch_(sketch),
        size_(size),
        nodes_(room, sketch.minor().rank),
        latest_(size_, 0) {}

  // Puts the hits' nodes in `out` from `first` on, tile by tile. `ends` gets where each tile ends.
  void sum(std::span<const Hit> hits, Tiles tiles, Nodes<Scalar>& out, Count first, Count* ends) {
    count_ = 0;
    for (auto begin = hits.begin(), end = begin; begin != hits.end(); begin = end) {
      Count entries = 0;
      for (; end != hits.end() && end->major == begin->major; ++end) {
        entries += end->entries.count;
      }
      sum_group({begin, hits.end()}, end - begin, entries >= kDenseFrom * size_);
    }
    const std::span slices(nodes_.slices.data(), count_);
    std::fill_n(ends, tiles.count, 0);
    for (const Index slice : slices) {
      ++ends[slice >> tiles.shift];
      latest_[slice] = 0;
    }
    std::exclusive_scan(ends, ends + tiles.count, ends, first);
    Buffer<Count> places(count_);
    for (Count node = 0; node < count_; ++node) {
      const Count place = places[node] = ends[slices[node] >> tiles.shift]++;
      out.slices[place] = slices[node];
      out.majors[place] = nodes_.majors[node];
    }
    move_rows(parts_of(nodes_.sums.data()), places, kParts<Scalar> * nodes_.rank,
              parts_of(out.sums.data()));
  }

 private:
  // Sums the first `count` hits. A dense group gets a node for every slice, and needs no numbering.
  void sum_group(std::span<const Hit> hits, Count count, bool is_dense) {
    const Node major = hits[0].major;
    const Count start = count_;
    if (is_dense) {
      count_ += size_;
      std::iota(&nodes_.slices[start], &nodes_.slices[count_], 0);
      clear_from(start, major);
    }
    for (Count at = 0; at < count; ++at) {
      prefetch_fibre(hits[std::min<Count>(at + 2, std::ssize(hits) - 1)]);
      const Range entries = hits[at].entries;
      for (Count done = 0; done < entries.count; done += kStretch) {
        const Range stretch{entries.first + done, std::min(kStretch, entries.count - done)};
        const Count length = fibres_.read(stretch, places_.data(), values_.data());
        if (!is_dense) {
          const Count known = count_;
          count_ = number({places_.data(), places_.data() + length}, start);
          clear_from(known, major);
        }
        add(length, sketch_[hits[at].row], &nodes_.sums[is_dense ? start * nodes_.rank : 0]);
      }
    }
  }

  void prefetch_fibre(const Hit& hit) const {
    fibres_.index.prefetch(hit.entries.first);
    __builtin_prefetch(sketch_.minor().row(sketch_[hit.row].minor));
  }

  void clear_from(Count first, Node major) {
    std::fill(&nodes_.majors[first], &nodes_.majors[count_], major);
    std::fill(&nodes_.sums[first * nodes_.rank], &nodes_.sums[count_ * nodes_.rank], 0.0);
  }

  // Replaces each slice by its node in the current group, and makes those that are new.
  // Returns the count of nodes.
  Count number(std::span<Node> slices, Count group_start) {
    Node* latest = latest_.data();
    Index* slice_of = nodes_.slices.data();
    auto next = static_cast<Node>(count_);
    for (Node& entry : slices) {
      const Node slice = entry;
      const Node last = latest[slice];
      const Node is_new = Node{last <= group_start};
      slice_of[next] = static_cast<Index>(slice);
      next += is_new;
      const Node now = last + ((next - last) & -is_new);  // a branch would be mispredicted
      latest[slice] = now;
      entry = now - 1;
    }
    return next;
  }

  void add(Count count, const DesignRow& design, Scalar* sums) {
    const Scalar* row = sketch_.minor().row(design.minor);
    const Node* places = places_.data();
    const Scalar* values = values_.data();
    for_each_panel<Scalar>(nodes_.rank,
                           [=, rank = nodes_.rank]<class Panel>(Panel weighted, int column) {
                             weighted.add(design.fibre_weight, Panel::load(row + column));
                             for (Count at = 0; at < count; ++at) {
                               prefetch(weighted, sums + places[at + kNodesAhead] * rank + column);
                               weighted.add_to(sums + places[at] * rank + column, values[at]);
                             }
                           });
  }

  const Fibres& fibres_;
  const Sketch<Scalar>& sketch_;
  Count size_;  // of the mode
  Nodes<Scalar> nodes_;
  Count count_ = 0;
  Buffer<Node> latest_;  // for each slice, one more than its last node, or 0
  std::array<Node, kStretch + kNodesAhead> places_{};  // each entry's slice, and then its node
  std::array<Scalar, kStretch> values_{};
};

template <class Scalar>
void prefetch_nodes(const Nodes<Scalar>& nodes, Range some) {
  __builtin_prefetch(&nodes.slices[some.first]);
  __builtin_prefetch(&nodes.majors[some.first]);
  const Count sums = std::min<Count>(some.count * nodes.rank, 128);
  for (Count at = 0; at < sums; at += 8 / kParts<Scalar>)
    __builtin_prefetch(&nodes.sums[some.first * nodes.rank + at]);
}

// The second step, for the nodes of one tile: out[slice] += outer(major row, sum), or
// outer(sum, major row). Large slices are worth sorting by, since a run of one stays in registers.
template <class Scalar>
void add_outer_products(const Sketch<Scalar>& sketch, const Nodes<Scalar>& nodes,
                        std::span<const Range> ranges, Range tile, MatrixOut<Scalar> out) {
  const ChainRows<Scalar>& major = sketch.major();
  const bool major_first = sketch.major_is_left();
  const MatrixLayout layout{sketch.left_rank(), sketch.right_rank()};
  const auto for_each_product = [&](const auto& body) {
    for (const Range& some : ranges) {
      prefetch_nodes(nodes, *std::min(&some + 1, &ranges.back()));
      for (Count node = some.first; node < some.first + some.count; ++node) {
        const Scalar* row = major.row(nodes.majors[node]);
        const Scalar* sum = &nodes.sums[node * nodes.rank];
        Scalar* slice = &out(nodes.slices[node], 0);
        body(nodes.slices[node] - tile.first,
             major_first ? AddOuter<Scalar>{row, sum, slice} : AddOuter<Scalar>{sum, row, slice});
      }
    }
  };
  if (out.cols() < kSortedFrom) {
    ProductQueue<AddOuter<Scalar>> queue(layout);
    return for_each_product([&](Count, AddOuter<Scalar> product) { queue.push(product); });
  }
  std::vector<Count> next(tile.count + 1);
  for_each_product([&](Count slice, AddOuter<Scalar>) { ++next[slice + 1]; });
  std::partial_sum(next.begin(), next.end(), next.begin());
  Buffer<AddOuter<Scalar>> sorted(next.back());
  for_each_product([&](Count slice, AddOuter<Scalar> product) { sorted[next[slice]++] = product; });
  compute<AddOuter<Scalar>>(sorted, layout);
}

}  // namespace

template <class Scalar>
Count Fibres::read(Range stretch, Node* slices, Scalar* values) const {
  index.decode(stretch, slices, parts_of(values));
  if (index.parts() < kParts<Scalar>) {
    for (Count at = stretch.count; at-- > 0;) values[at] = Scalar{parts_of(values)[at]};
  }
  const Index* places = kept != nullptr ? kept->places(place_of_mode()) : nullptr;
  if (places == nullptr) return stretch.count;
  Count count = 0;
  for (Count at = 0; at < stretch.count; ++at) {
    const Index place = places[slices[at]];
    slices[count] = static_cast<Node>(std::max(place, 0));
    values[count] = values[at];
    count += Count{place >= 0};
  }
  return count;
}

// The tasks go in rounds, whose sums are few or else no more than `out` itself.
template <class Scalar>
void gather(const Fibres& fibres, const Sketch<Scalar>& sketch, Count begin, Count end,
            MatrixOut<Scalar> out) {
  const Buffer<Hit> hits = locate(fibres, sketch, {begin, end - begin});
  const std::vector<Task> tasks = cut_into_tasks(hits, out.rows());
  if (tasks.empty()) return fill_zero(out);
  Count total = 0;
  Count largest = 0;
  for (const Task& task : tasks) {
    total += task.room;
    largest = std::max(largest, task.room);
  }
  const Count rank = sketch.minor().rank;
  const Count room = std::clamp(std::max<Count>(kSumsPerRound, out.size()) / rank, largest, total);
  const Tiles tiles(parts_of(out));
  Nodes<Scalar> nodes(room, rank);
  std::vector<std::optional<Summer<Scalar>>> summers(thread_count());

  for (auto first = tasks.begin(), last = first; first != tasks.end(); first = last) {
    std::vector<Count> starts{0};
    for (; last != tasks.end() && starts.back() + last->room <= room; ++last) {
      starts.push_back(starts.back() + last->room);
    }
    const Count count = last - first;
    Buffer<Count> ends(count * tiles.count);  // (tasks, tiles)
    parallel_for(count, [&](Count task) {
      std::optional<Summer<Scalar>>& summer = summers[thread_number()];
      if (!summer) summer.emplace(fibres, sketch, out.rows(), largest);
      summer->sum(first[task].hits, tiles, nodes, starts[task], &ends[task * tiles.count]);
    });
    parallel_for(tiles.count, [&](Count tile) {
      std::vector<Range> ranges(count);
      for (Count task = 0; task < count; ++task) {
        const Count first_node = tile == 0 ? starts[task] : ends[task * tiles.count + tile - 1];
        ranges[task] = {first_node, ends[task * tiles.count + tile] - first_node};
      }
      const Count top = tile << tiles.shift;
      const Count height = std::min(Count{1} << tiles.shift, out.rows() - top);
      if (first == tasks.begin()) parts_of(out).middleRows(top, height).setZero();
      add_outer_products(sketch, nodes, ranges, {top, height}, out);
    });
  }
}

template <class Scalar>
void gather_on_factor(const Fibres& fibres, const Sketch<Scalar>& sketch, Count begin, Count end,
                      MatrixIn<Scalar> factor, MatrixOut<Scalar> out) {
  const Buffer<Hit> hits = locate(fibres, sketch, {begin, end - begin});
  const Count rank = factor.cols();
  Buffer<Scalar> products((end - begin) * rank);  // fibre @ factor, for each row
  fill_zero<Scalar>({products.data(), end - begin, rank});
  parallel_blocks(hits.size(), 64, [&](Count first, Count last) {
    std::array<Node, kStretch + kNodesAhead> slices{};
    std::array<Scalar, kStretch> values{};
    for (Count hit = first; hit < last; ++hit) {
      fibres.index.prefetch(hits[std::min(hit + 2, last - 1)].entries.first);
      const Range entries = hits[hit].entries;
      Scalar* product = &products[(hits[hit].row - begin) * rank];
      for (Count done = 0; done < entries.count; done += kStretch) {
        const Range stretch{entries.first + done, std::min(kStretch, entries.count - done)};
        const Count count = fibres.read(stretch, slices.data(), values.data());
        for_each_panel<Scalar>(rank, [&]<class Panel>(Panel sum, int column) {
          for (Count at = 0; at < count; ++at) {
            prefetch(sum, factor.data() + slices[at + kNodesAhead] * rank + column);
            sum.add(values[at], Panel::load(factor.data() + slices[at] * rank + column));
          }
          sum.add_to(product + column);
        });
      }
    }
  });
  sketch.sum_with({products.data(), end - begin, rank}, begin, out);
}

TTALS_INSTANTIATE(gather);
TTALS_INSTANTIATE(gather_on_factor);

}  // namespace ttals
