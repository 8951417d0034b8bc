// A design row is kron(major row, minor row), and the drawn fibres that share a major row form a
// group. The gather takes two steps, so that R^2 is paid once for a group's slice, a "node", and
// not for each entry:
//
//   sums[node]  = the sum over the node's entries of weight * value * minor row
//   out[slice]  = the sum over the slice's nodes of outer(major row, sums[node])
//
// The first reads each fibre once, from end to end. The second goes by tiles of `out` that fit in
// cache. The work is cut by sizes alone, so the bits do not depend on the thread count.
#include "index/fibre_index.hpp"

#include <array>

#include "core/partition.hpp"
#include "core/row.hpp"
#include "index/value_codes.hpp"
#include "keys/numbering.hpp"

namespace ttals {
namespace {

constexpr Count kStretch = 512;  // entries that are decoded at a time
constexpr Count kFewestPerTask = Count{1} << 13;
constexpr Count kFewestTasks = 16;
constexpr Count kSumsPerRound = Count{1} << 23;
constexpr Count kSumsInCache = Count{1} << 15;
constexpr Index kUnused = -1;

// A drawn fibre that holds entries.
struct Hit {
  Count row;  // of the sketch
  Range entries;
};

template <class Number>
void check_below(Count limit, const Number* numbers, Count count) {
  Number largest = 0;
  for (Count at = 0; at < count; ++at) largest = std::max(largest, numbers[at]);
  if (largest >= limit) throw Damage("an index or a code is out of range");
}

// The drawn fibres that hold entries, with those entries ready to be read.
Buffer<Hit> locate(const FibreIndex& index, const Sketch& sketch, Range rows) {
  const KeyLayout layout(index.shape, index.mode);
  Buffer<Word> wanted(rows.count * layout.words());
  parallel_blocks(rows.count, 4096, [&](Count begin, Count end) {
    for (Count at = begin; at < end; ++at) {
      layout.pack([&](Count other) { return sketch.index(rows.first + at, other); },
                  &wanted[at * layout.words()]);
    }
  });
  const Buffer<Range> found = index.directory.find(wanted, index.slices.size);
  index.slices.fetch(found);
  index.values.fetch(found);

  Partition nonempty(rows.count, 1, [&](Count begin, Count end, auto emit) {
    for (Count at = begin; at < end; ++at) {
      if (found[at].count > 0) emit(0, at);
    }
  });
  Buffer<Hit> hits(nonempty.total());
  nonempty.place([&](Count to, Count at) { hits[to] = {rows.first + at, found[at]}; });
  return hits;
}

// Consecutive hits, for one thread to sum.
struct Task {
  std::span<const Hit> hits;
  Count room;  // the most nodes that they can make
};

// Cutting a group repeats its nodes, so only one that is large is cut.
std::vector<Task> cut_into_tasks(const Buffer<Hit>& hits, const Sketch& sketch, Count slices) {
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
    const bool ends_group = is_last || sketch[hits[at].row].major != sketch[hits[at - 1].row].major;
    const bool ends_task = is_last || in_task >= (ends_group ? kFewestPerTask : most);
    if (ends_group || ends_task) room += std::min(std::exchange(in_group, 0), slices);
    if (!ends_task) continue;
    tasks.push_back({{&hits[first], &hits[at]}, std::exchange(room, 0) + 1});
    first = at;
    in_task = 0;
  }
  return tasks;
}

// The nodes of some tasks. Each task fills a stretch of its own, as far as it needs.
class Nodes {
 public:
  Nodes(const FibreIndex& index, const Sketch& sketch, Count room)
      : index_(index),
        sketch_(sketch),
        size_(index.shape[index.mode]),
        rank_(sketch.minor().rank),
        slices_(room),
        majors_(room),
        sums_(room * rank_),
        latest_(thread_count() * size_) {}

  void sum(std::span<const Task> tasks) {
    std::vector<Count> starts{0};
    for (const Task& task : tasks) starts.push_back(starts.back() + task.room);
    used_ = starts.back();
    parallel_blocks(latest_.size(), Count{1} << 16,
                    [&](Count begin, Count end) { std::fill(&latest_[begin], &latest_[end], 0); });
    // A thread takes its tasks in order, so the nodes of its earlier ones have lower numbers.
    parallel_for(std::ssize(tasks), [&](Count task) {
      const Count end = sum_task(tasks[task].hits, starts[task], &latest_[thread_number() * size_]);
      std::fill(&slices_[end], &slices_[starts[task + 1]], kUnused);
    });
  }

  // out[slice] += outer(major row, sum), or outer(sum, major row).
  void spread(MatrixOut out, bool clear_first) const {
    const Count in_cache = std::min(kSumsInCache / out.cols(), size_ / (2 * kFewestTasks));
    const int shift = bits_for(std::max(in_cache, size_ / 2048));
    const Count tiles = ceil_div(size_, Count{1} << shift);
    Partition by_tile(used_, tiles,
                      [shift, slices = slices_.data()](Count begin, Count end, auto emit) {
                        for (Count node = begin; node < end; ++node) {
                          if (slices[node] != kUnused) emit(slices[node] >> shift, node);
                        }
                      });
    Buffer<Placed> placed(by_tile.total());
    by_tile.place([to = placed.data(), slices = slices_.data(), majors = majors_.data()](
                      Count at, Count node) {
      to[at] = {static_cast<Node>(node), slices[node], majors[node]};
    });
    parallel_for(tiles, [&](Count tile) {
      const Count first = tile << shift;
      if (clear_first) out.middleRows(first, std::min(Count{1} << shift, size_ - first)).setZero();
      spread_tile({&placed[by_tile.starts()[tile]], &placed[by_tile.starts()[tile + 1]]},
                  out.data());
    });
  }

 private:
  struct Placed {
    Node node;
    Index slice;
    Node major;
  };

  // Returns the number after that of its last node.
  Count sum_task(std::span<const Hit> hits, Count next, Node* latest) {
    std::array<Node, kStretch> nodes;  // each entry's slice, and then its node
    std::array<double, kStretch> values;
    Count group_start = next;
    for (Count at = 0; at < std::ssize(hits); ++at) {
      const Hit& coming = hits[std::min(at + 2, std::ssize(hits) - 1)];
      index_.slices.prefetch(coming.entries.first);
      index_.values.prefetch(coming.entries.first);
      __builtin_prefetch(sketch_.minor().row(sketch_[coming.row].minor));

      const Sketch::DesignRow& design = sketch_[hits[at].row];
      if (at > 0 && design.major != sketch_[hits[at - 1].row].major) group_start = next;
      const auto [first, count] = hits[at].entries;
      for (Count done = 0; done < count; done += kStretch) {
        const Range stretch{first + done, std::min(kStretch, count - done)};
        decode(stretch, nodes.data(), values.data());
        const Count known = next;
        next = number({nodes.data(), nodes.data() + stretch.count}, latest, group_start, next);
        std::fill(&majors_[known], &majors_[next], design.major);
        std::fill(&sums_[known * rank_], &sums_[next * rank_], 0.0);
        add(nodes.data(), values.data(), stretch.count, design);
      }
    }
    return next;
  }

  void decode(Range stretch, Node* slices, double* values) const {
    const auto [first, count] = stretch;
    if (index_.slices.item_bytes == 2) {
      std::copy_n(index_.slices.as<std::uint16_t>() + first, count, slices);
    } else {
      std::copy_n(index_.slices.as<Node>() + first, count, slices);
    }
    check_below(size_, slices, count);
    if (index_.values.item_bytes == sizeof(Code)) {
      const Code* codes = index_.values.as<Code>() + first;
      const double* table = index_.table.data();
      check_below(std::ssize(index_.table), codes, count);
      for (Count at = 0; at < count; ++at) values[at] = table[codes[at]];
    } else {
      std::copy_n(index_.values.as<double>() + first, count, values);
    }
  }

  // Replaces each slice by its node in the current group, and makes those that are new.
  // `latest` holds one more than each slice's last node.
  Count number(std::span<Node> slices, Node* latest, Count group_start, Count next_node) {
    Index* slice_of = slices_.data();
    auto next = static_cast<Node>(next_node);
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

  void add(const Node* nodes, const double* values, Count count, const Sketch::DesignRow& design) {
    const double* row = sketch_.minor().row(design.minor);
    for_each_panel(rank_, [=, sums = sums_.data(), rank = Count{rank_}]<class Panel>(Panel weighted,
                                                                                     int column) {
      weighted.add(design.fibre_weight, Panel::load(row + column));
      for (Count at = 0; at < count; ++at) {
        prefetch(weighted, sums + nodes[std::min(at + 16, count - 1)] * rank + column);
        weighted.add_to(sums + nodes[at] * rank + column, values[at]);
      }
    });
  }

  void spread_tile(std::span<const Placed> placed, double* out) const {
    const ChainRows& major = sketch_.major();
    const bool major_first = sketch_.major_is_left();
    const int height = major_first ? major.rank : rank_;
    const int width = major_first ? rank_ : major.rank;
    for_each_panel(
        width, [=, majors = major.directions.data(), major_rank = Count{major.rank},
                sums = sums_.data(), rank = Count{rank_}]<class Panel>(Panel, int column) {
          for (std::size_t at = 0; at < placed.size(); ++at) {
            const double* coming = sums + placed[std::min(at + 12, placed.size() - 1)].node * rank;
            for (Count line = 0; line < rank; line += 8) __builtin_prefetch(coming + line);
            const auto [node, slice, row] = placed[at];
            const double* x = majors + row * major_rank;
            const double* y = sums + node * rank;
            if (!major_first) std::swap(x, y);
            add_outer(x, height, Panel::load(y + column),
                      out + Count{slice} * height * width + column, width);
          }
        });
  }

  const FibreIndex& index_;
  const Sketch& sketch_;
  Count size_;  // of the mode
  int rank_;    // of the minor side
  Count used_ = 0;
  Buffer<Index> slices_;
  Buffer<Node> majors_;
  Buffer<double> sums_;  // (nodes, rank)
  Buffer<Node> latest_;  // (threads, size)
};

}  // namespace

// The tasks go in rounds, whose sums are few or else no more than `out` itself.
void FibreIndex::gather(const Sketch& sketch, Count begin, Count end, MatrixOut out) const {
  const Buffer<Hit> hits = locate(*this, sketch, {begin, end - begin});
  const std::vector<Task> tasks = cut_into_tasks(hits, sketch, out.rows());
  if (tasks.empty()) return fill_zero(out);
  Count total = 0;
  Count room = std::min(std::max(kSumsPerRound, out.size()) / sketch.minor().rank, Count{1} << 31);
  for (const Task& task : tasks) {
    total += task.room;
    room = std::max(room, task.room);
  }
  Nodes nodes(*this, sketch, std::min(total, room));
  for (auto first = tasks.begin(), last = first; first != tasks.end(); first = last) {
    for (Count used = 0; last != tasks.end() && (used += last->room) <= room;) ++last;
    nodes.sum({first, last});
    nodes.spread(out, first == tasks.begin());
  }
}

}  // namespace ttals
