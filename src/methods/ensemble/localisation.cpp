#include "methods/ensemble/localisation.h"

#include <cmath>
#include <map>

#include "expr/reading.h"

namespace ipf {
namespace {

// Gaspari and Cohn's (1999) taper, at a distance in half-widths.
double gaspari_cohn(const double r) {
  if (r >= 2) return 0;
  if (r <= 1) return 1 + r * r * (-5.0 / 3 + r * (5.0 / 8 + r * (0.5 - r / 4)));
  return std::pow(2 - r, 4) * (r * r + 2 * r - 0.5) / (12 * r);
}

// Calls visit(point, taper) for the points that the taper reaches from `from`.
template <class Visit>
void for_each_near(const Grid& grid, const Grid::Point from, const Visit& visit) {
  Grid::Point reach;
  for (const int axis : {0, 1}) {
    const int furthest = grid.periodic[axis] ? grid.extents[axis] / 2 : grid.extents[axis] - 1;
    reach[axis] = static_cast<int>(std::min<double>(2 * grid.half_width, furthest));
  }
  const auto moved = [&](const int axis, const int by) {
    const int to = from[axis] + by;
    return grid.periodic[axis] ? (to + grid.extents[axis]) % grid.extents[axis] : to;
  };
  for (int a = -reach[0]; a <= reach[0]; ++a) {
    for (int b = -reach[1]; b <= reach[1]; ++b) {
      const double taper = gaspari_cohn(std::hypot(a, b) / grid.half_width);
      if (taper > 0) visit(Grid::Point{moved(0, a), moved(1, b)}, taper);
    }
  }
}

}  // namespace

Localisation::Localisation(const Model& model, const Grid& grid)
    : equations_(model.equations), grid_(grid), sites_(1), site_of_(model.state_count) {
  for (int i = 0; i < model.state_count; ++i) {
    if (i < static_cast<int>(grid.points.size()) && grid.points[i][0] != Grid::kNowhere) {
      const auto [found, is_new] = site_at_.emplace(grid.points[i], sites_.size());
      if (is_new) sites_.emplace_back();
      site_of_[i] = found->second;
    }
    sites_[site_of_[i]].states.push_back(i);
  }
}

void Localisation::place_series(const std::vector<Inputs>& records) {
  const NodeIds& residuals = equations_.gaussian.residuals;
  const bool stays = !any_depends(equations_.graph, residuals, only(Op::covariate));
  if (stays && homes_.size() == records.size() * residuals.size()) return;
  homes_.clear();
  for (Site& site : sites_) site.reaches.clear();
  for (const Inputs& record : records) place_record(record);
}

void Localisation::place_record(const Inputs& record) {
  const std::vector<double> covariates(record.covariates.values,
                                       record.covariates.values + record.covariates.count);
  for (const NodeId residual : equations_.gaussian.residuals) {
    const auto series = static_cast<int>(homes_.size());
    std::map<int, double> tapers{{0, 1.0}};
    homes_.push_back(0);
    for (const int state : inputs_read(equations_.graph, {residual}, Op::state, covariates)) {
      if (site_of_[state] == 0) continue;
      homes_.back() = site_of_[state];
      for_each_near(grid_, grid_.points[state], [&](const Grid::Point point, const double taper) {
        const auto found = site_at_.find(point);
        if (found != site_at_.end()) tapers[found->second] = std::max(tapers[found->second], taper);
      });
    }
    for (const auto [site, taper] : tapers)
      sites_[site].reaches.push_back({series, std::sqrt(taper)});
  }
}

Transform Localisation::transform_at(const Site& site, const Innovations& data,
                                     const std::vector<int>& columns, const int end) {
  std::vector<Reach> used;
  for (const Reach reach : site.reaches) {
    if (reach.series < end && columns[reach.series] >= 0) used.push_back(reach);
  }
  Matrix anomalies(data.anomalies.rows(), used.size());
  Vector departures(used.size());
  for (int k = 0; k < departures.size(); ++k) {
    anomalies.col(k) = used[k].scale * data.anomalies.col(columns[used[k].series]);
    departures[k] = used[k].scale * data.departures[columns[used[k].series]];
  }
  return {anomalies, departures};
}

Forecast Localisation::analyse(const Innovations& data, const std::vector<int>& series,
                               Matrix& states, Workers& workers) const {
  const auto all = static_cast<int>(homes_.size()), seen = static_cast<int>(series.size());
  const auto cost = static_cast<double>(states.cols() * states.cols());
  std::vector<int> columns(all, -1);
  for (int k = 0; k < seen; ++k) columns[series[k]] = k;
  workers.for_each(static_cast<int>(sites_.size()), cost, [&](const int index, int) {
    const Site& site = sites_[index];
    if (site.states.empty() || site.reaches.empty()) return;
    Matrix own(site.states.size(), states.cols());
    for (int i = 0; i < own.rows(); ++i) own.row(i) = states.row(site.states[i]);
    transform_at(site, data, columns, all).apply(own);
    for (int i = 0; i < own.rows(); ++i) states.row(site.states[i]) = own.row(i);
  });
  std::vector<Forecast> parts(seen);
  workers.for_each(seen, cost, [&](const int k, int) {
    parts[k] = transform_at(sites_[homes_[series[k]]], data, columns, series[k])
                   .forecast(data.anomalies.col(k), data.departures[k]);
  });
  Forecast total;
  for (const Forecast& part : parts) {
    total = {total.deviance + part.deviance, total.log_determinant + part.log_determinant};
  }
  return total;
}

}  // namespace ipf
