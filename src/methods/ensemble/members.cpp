#include "methods/ensemble/members.h"

#include <cmath>

namespace ipf {

Vector centre_rows(Matrix& columns) {
  Vector mean = columns.rowwise().mean();
  columns.colwise() -= mean;
  return mean;
}

Members::Members(const Problem& problem, Workers& workers)
    : problem_(problem),
      workers_(workers),
      runner_(problem.runner(problem.model.gaussian)),
      steppers_(workers.threads(), Stepper(problem, workers)) {}

template <class Visit>
void Members::for_each_block(Cloud& cloud, Failures& failures, const Visit& visit) {
  const int row = cloud.next_row - 1;
  std::vector<Failures> own(cloud.block_count());
  workers_.for_each(cloud.block_count(), stepping_cost(problem_, row),
                    [&](const int i, const int thread) {
                      visit(steppers_[thread], row, cloud.block(i), own[i]);
                    });
  for (const Failures& some : own) failures.add(some);
}

void Members::advance(Cloud& cloud, Failures& failures) {
  streams_.clear();
  for (int i = 0; i < cloud.block_count(); ++i) {
    streams_.emplace_back(cloud.seed, Purpose::move, cloud.next_row, i);
  }
  ++cloud.next_row;
  for_each_block(cloud, failures,
                 [&](Stepper& stepper, const int row, const Block& block, Failures& own) {
                   stepper.advance(row, block, streams_[block.index], own);
                 });
}

void Members::observe(Cloud& cloud, Failures& failures) {
  for_each_block(cloud, failures,
                 [](Stepper& stepper, const int row, const Block& block, Failures& own) {
                   stepper.observe(row, block, own);
                 });
}

void Members::count(const Cloud& cloud) {
  alive_.clear();
  for (int i = 0; i < cloud.size; ++i) {
    if (cloud.log_weight.data()[i] > -kInf) alive_.push_back(i);
  }
}

Matrix Members::states(const Cloud& cloud) const {
  Matrix states(cloud.state_count, size());
  for (int i = 0; i < cloud.state_count; ++i) {
    for (int n = 0; n < size(); ++n) states(i, n) = cloud.at(alive_[n], i);
  }
  return states;
}

void Members::store(const Matrix& states, Cloud& cloud) const {
  for (int i = 0; i < cloud.state_count; ++i) {
    for (int n = 0; n < size(); ++n) cloud.at(alive_[n], i) = states(i, n);
  }
}

Sample Members::measure(const Cloud& cloud, const Inputs& record) {
  const Model& model = problem_.model;
  const auto all = static_cast<int>(model.equations.gaussian.residuals.size());
  Sample sample;
  for (int j = 0; j < all; ++j) {
    if (!std::isnan(record.data[j])) sample.series.push_back(j);
  }
  const auto seen = static_cast<int>(sample.series.size());
  sample.residuals.resize(seen, size());
  sample.spreads.resize(seen, size());
  LaneMatrix values(model.gaussian.output_count);
  runner_.share(record);
  for (int n = 0, block = -1; n < size(); ++n) {
    const int lane = alive_[n] % kBlockSize;
    if (block != alive_[n] / kBlockSize) {
      block = alive_[n] / kBlockSize;
      runner_.block(cloud.rows(block), nullptr, values.data(), cloud.lanes(block));
    }
    for (int k = 0; k < seen; ++k) {
      sample.residuals(k, n) = values[sample.series[k]][lane];
      sample.spreads(k, n) = values[all + sample.series[k]][lane];
    }
    sample.log_jacobian = values[model.gaussian.output_count - 1][lane];
  }
  return sample;
}

Matrix Members::draw_normals(const Cloud& cloud, const int rows) {
  Matrix normals(rows, size());
  LaneMatrix draws(rows);
  for (int n = 0, block = -1; n < size(); ++n) {
    if (block != alive_[n] / kBlockSize) {
      block = alive_[n] / kBlockSize;
      streams_[block].normals(draws.data(), rows, cloud.lanes(block));
    }
    for (int k = 0; k < rows; ++k) normals(k, n) = draws[k][alive_[n] % kBlockSize];
  }
  return normals;
}

}  // namespace ipf
