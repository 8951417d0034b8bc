#include "cross/search.hpp"

#include <cmath>
#include <iterator>
#include <set>
#include <tuple>
#include <utility>

namespace ttals {
namespace {

// The product of the slices on one side of a mode.
template <class Scalar>
using Partial = Eigen::Matrix<Scalar, 1, Eigen::Dynamic>;

// A finer digit at least halves the step of a smooth function, and leaves that of a jump.
constexpr double kLastingStep = 0.75;
constexpr Count kMostDigits = 64;  // No number that a function computes with has more.

template <class Scalar>
MatrixIn<Scalar> slice_of(const Core<Scalar>& core, Count index) {
  return {core.slice(index), core.outer, core.inner};
}

template <class Scalar>
Partial<Scalar> before(const ScaledTrain<Scalar>& train, const Point& point, Count mode) {
  Partial<Scalar> product = Partial<Scalar>::Ones(1);
  for (Count at = 0; at < mode; ++at) product = product * slice_of(train.cores[at], point[at]);
  return product;
}

// For each mode from `first`, the product of the slices after it.
template <class Scalar>
std::vector<Partial<Scalar>> after(const ScaledTrain<Scalar>& train, const Point& point,
                                   Count first) {
  std::vector<Partial<Scalar>> products(point.size(), Partial<Scalar>::Ones(1));
  for (Count at = std::ssize(point) - 1; at > first; --at) {
    products[at - 1] = products[at] * slice_of(train.cores[at], point[at]).transpose();
  }
  return products;
}

template <class Scalar>
Scalar entry_between(const ScaledTrain<Scalar>& train, const Partial<Scalar>& left, Count mode,
                     Count index, const Partial<Scalar>& right) {
  return train.scale * (left * slice_of(train.cores[mode], index)).conjugate().dot(right);
}

// Adds `step` to the number whose digits are the modes up to `last`. It wraps around at its ends.
template <class Scalar>
Point with_carry(const ScaledTrain<Scalar>& train, Point point, Count last, int step) {
  for (Count mode = last; mode >= 0; --mode) {
    const Count size = train.cores[mode].size;
    const Count sum = point[mode] + step;
    point[mode] = static_cast<Index>((sum + size) % size);
    if (sum == point[mode]) break;
  }
  return point;
}

// The points that an ascent may move to in one mode: its line, and then any steps with a carry.
template <class Scalar>
class Moves {
 public:
  Moves(const ScaledTrain<Scalar>& train, const Point& from, Count mode, bool are_digits)
      : train_(&train), from_(from), mode_(mode) {
    if (are_digits)
      carried_ = {with_carry(train, from, mode, 1), with_carry(train, from, mode, -1)};
  }

  Count line_size() const { return train_->cores[mode_].size; }
  Count size() const { return line_size() + std::ssize(carried_); }

  Point point(Count move) const {
    if (move >= line_size()) return carried_[move - line_size()];
    Point point = from_;
    point[mode_] = static_cast<Index>(move);
    return point;
  }

  void add_keys(std::vector<PointKey>& keys) const {
    const Count order = std::ssize(from_);
    const PointKey others = key_of(from_, 0, mode_) + key_of(from_, mode_ + 1, order);
    for (Index at = 0; at < line_size(); ++at) keys.push_back(others + PointKey::of(mode_, at));
    for (const Point& point : carried_) keys.push_back(key_of(point, 0, order));
  }

  // The sizes of the train's misses, from the function's values at the moves.
  std::vector<double> misses(const Complex* values) const {
    std::vector<double> sizes(size());
    const Partial<Scalar> right = after(*train_, from_, mode_)[mode_];
    Partial<Scalar> left = before(*train_, from_, mode_);
    for (Count move = 0; move < size(); ++move) {
      Count index = move;
      if (move >= line_size()) {
        left = before(*train_, point(move), mode_);
        index = point(move)[mode_];
      }
      const Complex miss = values[move] - entry_between(*train_, left, mode_, index, right);
      sizes[move] = miss.imag() == 0 ? std::abs(miss.real()) : magnitude(miss);
    }
    return sizes;
  }

 private:
  static PointKey key_of(const Point& point, Count begin, Count end) {
    PointKey key;
    for (Count mode = begin; mode < end; ++mode) key = key + PointKey::of(mode, point[mode]);
    return key;
  }

  const ScaledTrain<Scalar>* train_;
  Point from_;
  Count mode_;
  Points carried_;
};

template <class Scalar>
void take_best_move(const Moves<Scalar>& moves, std::span<const double> misses, double least,
                    Ascent& ascent) {
  const Eigen::Map<const Eigen::VectorXd> line(misses.data(), moves.line_size());
  if (const double peak = line.maxCoeff(); peak > 0) {
    ascent.log_width += std::log((line / peak).norm());
  }
  const auto best = std::ranges::max_element(misses);
  if (*best <= least) return;
  ascent.point = moves.point(best - misses.begin());
  ascent.height = *best;
}

// One of the two points that enclose a jump.
template <class Scalar>
struct End {
  Point point;
  Partial<Scalar> left;  // of the modes before the one that is being bisected
  Scalar value = 0;
};

template <class Scalar>
std::vector<Jump> jumps_from(const ScaledTrain<Scalar>& train, const Point& start, Count first,
                             double least) {
  const std::vector<Partial<Scalar>> rights = after(train, start, first);
  End<Scalar> low{start, before(train, start, first)};
  End<Scalar> high = low;
  std::vector<Jump> jumps;
  for (Count mode = first; mode < std::min<Count>(std::ssize(start), first + kMostDigits); ++mode) {
    // The places run through the line of the low end, and on through that of the high one.
    const Count size = train.cores[mode].size;
    const auto value_on_line = [&](Count place) {
      return entry_between(train, (place < size ? low : high).left, mode, place % size,
                           rights[mode]);
    };
    Count from = start[mode];
    Count to = from + size;
    if (mode == first) {  // Go towards the end of the line that differs more.
      const Scalar here = value_on_line(from);
      const bool goes_up =
          std::abs(value_on_line(size - 1) - here) > std::abs(value_on_line(0) - here);
      to = goes_up ? size - 1 : std::exchange(from, 0);
      low.value = value_on_line(from);
      high.value = value_on_line(to);
    }
    const double step_before = mode == first ? 0 : std::abs(high.value - low.value);
    while (to - from > 1) {
      const Count middle = (from + to) / 2;
      const Scalar value = value_on_line(middle);
      const bool is_below = std::abs(value - low.value) > std::abs(high.value - value);
      (is_below ? to : from) = middle;
      (is_below ? high : low).value = value;
    }
    if (!(std::abs(high.value - low.value) > std::max(least, kLastingStep * step_before))) break;

    const auto end_at = [&](Count place, Scalar value) {
      const End<Scalar>& side = place < size ? low : high;
      End<Scalar> end{side.point, side.left * slice_of(train.cores[mode], place % size), value};
      end.point[mode] = static_cast<Index>(place % size);
      return end;
    };
    std::tie(low, high) = std::pair(end_at(from, low.value), end_at(to, high.value));
    jumps.push_back({low.point, high.point, mode, mode - first});
  }
  return jumps;
}

}  // namespace

template <class Scalar>
void ascend_lines(const ScaledTrain<Scalar>& train, EntryCache& cache,
                  const EntryCache::Function& function, bool are_digits, double least,
                  std::span<Ascent> ascents) {
  for (Count mode = 0; mode < cache.order(); ++mode) {
    std::vector<Ascent*> moving;
    std::vector<Moves<Scalar>> moves;
    std::vector<PointKey> keys;
    for (Ascent& ascent : ascents) {
      if (ascent.fixed_mode == mode) continue;
      moving.push_back(&ascent);
      moves.emplace_back(train, ascent.point, mode, are_digits).add_keys(keys);
    }
    if (moving.empty()) continue;
    const Count each = moves.front().size();
    const auto locate = [&](Count at, Count* indices) {
      std::ranges::copy(moves[at / each].point(at % each), indices);
    };
    const std::vector<Complex> values = cache.fetch<Complex>(keys, locate, function);
    parallel_for(std::ssize(moving), [&](Count at) {
      take_best_move(moves[at], moves[at].misses(&values[at * each]), least, *moving[at]);
    });
  }
}

template <class Scalar>
std::vector<Jump> find_jumps(const ScaledTrain<Scalar>& train, const Points& starts,
                             std::span<const Count> modes, double least) {
  std::vector<std::vector<Jump>> found(starts.size());
  parallel_blocks(std::ssize(starts), 16, [&](Count begin, Count end) {
    for (Count at = begin; at < end; ++at)
      found[at] = jumps_from(train, starts[at], modes[at], least);
  });
  std::vector<Jump> jumps;
  for (std::vector<Jump>& some : found) std::ranges::move(some, std::back_inserter(jumps));
  std::ranges::stable_sort(jumps, std::greater(), [](const Jump& jump) {
    return std::tuple(jump.refinements > 0, jump.mode, jump.refinements);
  });
  std::set<Point> prefixes;
  std::erase_if(jumps, [&](const Jump& jump) {
    return !prefixes.emplace(jump.low.begin(), jump.low.begin() + jump.mode + 1).second;
  });
  return jumps;
}

TTALS_INSTANTIATE(ascend_lines);
TTALS_INSTANTIATE(find_jumps);

}  // namespace ttals
