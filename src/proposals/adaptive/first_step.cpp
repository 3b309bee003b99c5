#include "proposals/adaptive/first_step.h"

namespace ipf {

FirstStep::FirstStep(const Problem& problem)
    : parameters_(problem.parameters.with_dynamics([this](const int number, const Function& own) {
        Function changed = own;
        changed.values = [this, number, own](const Occasion& when, const Doubles& points) {
          if (!when_) when_ = when;
          return when == *when_ ? recall(number, own, points) : own.values(when, points);
        };
        return changed;
      })),
      problem_(problem.with(parameters_)) {}

FirstStep::Doubles FirstStep::recall(const int number, const Function& function,
                                     const Doubles& points) {
  const std::size_t states = parameters_.functions->state_count(), count = points.size() / states,
                    width = function.width;
  std::vector<Doubles*> all;
  std::vector<std::size_t> fresh;
  std::pair<int, Doubles> key{number, Doubles(states)};
  for (std::size_t k = 0; k < count; ++k) {
    for (std::size_t j = 0; j < states; ++j) key.second[j] = points[k + j * count];
    const auto [place, is_new] = known_.try_emplace(key);
    all.push_back(&place->second);
    if (is_new) fresh.push_back(k);
  }
  Doubles values;
  for (std::size_t j = 0; j < states; ++j) {
    for (const std::size_t k : fresh) values.push_back(points[k + j * count]);
  }
  if (!fresh.empty()) values = function.values(*when_, values);
  for (std::size_t i = 0; i < width * fresh.size(); ++i) {
    all[fresh[i % fresh.size()]]->push_back(values[i]);
  }
  values.clear();
  for (std::size_t j = 0; j < width; ++j) {
    for (const Doubles* one : all) values.push_back((*one)[j]);
  }
  return values;
}

}  // namespace ipf
