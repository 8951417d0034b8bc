#include <algorithm>

#include "bindings/engine.hpp"
#include "cross/interpolation.hpp"
#include "cross/search.hpp"

namespace ttals::bindings {
namespace {

// `function` takes (count, order) indices, and has checked the values that it returns.
EntryCache::Function calling(const py::function& function, Count order) {
  return [&function, order](std::span<const Count> indices, std::span<double> values) {
    const py::gil_scoped_acquire held;
    const auto found = function(Array<Count>({Count{std::ssize(values)}, order}, indices.data()));
    const auto numbers = found.cast<Array<double>>();
    require(numbers.size() == std::ssize(values), "expected a value for each row of indices");
    std::ranges::copy(span_of(numbers), values.begin());
  };
}

Array<double> cached_entries(EntryCache& cache, const py::function& function,
                             const Array<Count>& indices) {
  const Count order = cache.order();
  require(indices.ndim() == 2 && indices.shape(1) == order, "expected (count, order) indices");
  std::vector<PointKey> keys(indices.shape(0));
  for (Count at = 0; at < indices.size(); ++at) {
    PointKey& key = keys[at / order];
    key = key + PointKey::of(at % order, static_cast<Index>(indices.data()[at]));
  }
  const auto locate = [&](Count at, Count* out) { std::copy_n(indices.data(at), order, out); };
  const std::vector<double> values = cache.fetch(keys, locate, calling(function, order));
  return Array<double>(std::ssize(values), values.data());
}

bool are_within(const Points& points, const std::vector<Count>& sizes) {
  const auto is_index = [](Index index, Count size) { return index >= 0 && index < size; };
  return std::ranges::all_of(
      points, [&](const Point& point) { return std::ranges::equal(point, sizes, is_index); });
}

// All lists and indices are in the sweep's order, which is the tensor's unless it is mirrored.
py::tuple half_sweep(EntryCache& cache, const py::function& function, std::vector<Count> sizes,
                     bool is_mirrored, std::vector<Points> pivots, const Points& wanted,
                     std::vector<Count> ranks, double threshold, double harmless,
                     Count evaluations) {
  const auto are_inside = [&](const Points& points) { return are_within(points, sizes); };
  require(std::ssize(sizes) == cache.order() && sizes.size() == pivots.size() + 1 &&
              ranks.size() == pivots.size() && std::ranges::none_of(pivots, &Points::empty) &&
              std::ranges::all_of(pivots, are_inside) && are_inside(wanted),
          "the pivots do not suit the shape");
  const EntryCache::Function call = calling(function, cache.order());
  const Oracle oracle{cache, call, std::move(sizes), is_mirrored};
  const CrossLimits limits{std::move(ranks), threshold, harmless, evaluations};
  const Interpolation found =
      without_gil([&] { return interpolate(oracle, std::move(pivots), wanted, limits); });
  py::list cores;
  for (const auto& core : found.cores) cores.append(Array<double>(std::ssize(core), core.data()));
  return py::make_tuple(found.pivots, cores, found.residual);
}

// The train, if there is a mode for each of the points and they lie within it.
ScaledTrain train_around(const std::vector<StoredCore>& cores, double scale, const Points& points,
                         const Array<Count>& modes) {
  ScaledTrain train{chain_of(cores), scale};
  std::vector<Count> sizes(cores.size());
  std::ranges::transform(train.cores, sizes.begin(), &Core::size);
  require(!cores.empty() && train.cores.back().inner == 1 &&
              std::ranges::none_of(train.cores, &Core::is_factored) &&
              modes.size() == std::ssize(points) && are_within(points, sizes),
          "the points do not suit the train");
  return train;
}

py::tuple ascend_from(EntryCache& cache, const py::function& function,
                      const std::vector<StoredCore>& cores, double scale, Points points,
                      const Array<Count>& fixed_modes, bool are_digits, double least) {
  const ScaledTrain train = train_around(cores, scale, points, fixed_modes);
  require(std::ssize(cores) == cache.order(), "the train does not suit the function");
  std::vector<Ascent> ascents;
  for (const Count* mode = fixed_modes.data(); const Point& point : points) {
    ascents.push_back({point, *mode++});
  }
  const EntryCache::Function call = calling(function, cache.order());
  without_gil([&] { ascend(train, cache, call, are_digits, least, ascents); });
  std::vector<double> heights(points.size());
  std::vector<double> log_widths(points.size());
  std::ranges::transform(ascents, points.begin(), &Ascent::point);
  std::ranges::transform(ascents, heights.begin(), &Ascent::height);
  std::ranges::transform(ascents, log_widths.begin(), &Ascent::log_width);
  return py::make_tuple(points, heights, log_widths);
}

// (jumps, 2, order): both sides of each, from those that survived the most refinements.
Array<Count> jumps_of(const std::vector<StoredCore>& cores, double scale, const Points& starts,
                      const Array<Count>& modes, double least) {
  const ScaledTrain train = train_around(cores, scale, starts, modes);
  const Count order = std::ssize(cores);
  require(std::ranges::all_of(span_of(modes), [&](Count at) { return at >= 0 && at < order; }),
          "a mode is out of range");
  const auto jumps = without_gil([&] { return find_jumps(train, starts, span_of(modes), least); });
  Array<Count> sides({Count{std::ssize(jumps)}, Count{2}, order});
  for (Count* out = sides.mutable_data(); const Jump& jump : jumps) {
    out = std::ranges::copy(jump.high, std::ranges::copy(jump.low, out).out).out;
  }
  return sides;
}

Array<double> listed(EntryCache& cache, const py::function& function,
                     const std::vector<Count>& sizes) {
  require(std::ssize(sizes) == cache.order(), "the shape does not suit the function");
  const EntryCache::Function call = calling(function, cache.order());
  return to_vector(without_gil([&] { return cache.list_all(sizes, call); }));
}

py::tuple contents_of(const EntryCache& cache) {
  const Count count = std::ssize(cache.keys());
  return py::make_tuple(
      Array<Key>({count, Count{2}}, reinterpret_cast<const Key*>(cache.keys().data())),
      Array<double>(count, cache.values().data()));
}

void restore(EntryCache& cache, const Array<Key>& keys, const Array<double>& values) {
  require(keys.size() == 2 * values.size(), "expected a key for each value");
  cache.restore({reinterpret_cast<const PointKey*>(keys.data()), span_of(values).size()},
                span_of(values));
}

}  // namespace

void bind_cross(py::module_& module) {
  py::class_<EntryCache>(module, "EntryCache", py::module_local())
      .def(py::init<Count, Count>())
      .def("entries", &cached_entries)
      .def("half_sweep", &half_sweep)
      .def("ascend", &ascend_from)
      .def("list_all", &listed)
      .def("contents", &contents_of)
      .def("restore", &restore);
  module.def("find_jumps", &jumps_of);
}

}  // namespace ttals::bindings
