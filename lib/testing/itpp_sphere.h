// SPDX-License-Identifier: GPL-3.0-or-later
// IT++'s sphere decoder on our codewords of square QAM. It needs an F of full column rank.
#pragma once

#include "testing/codewords.h"

#include <itpp/comm/modulator_nd.h>

namespace testing {

class itpp_sphere {
public:
    /// Makes F for the first `count` codewords here, so that decode() is only the search.
    itpp_sphere(const codewords& from, size_t count)
        : d_from(from), d_pam(2 * from.info.n_symbols,
                              1 << stbc_alphabet_get_info(from.alphabet.get())->symbol_bits / 2),
          d_decided(count) {
        for (size_t c = 0; c < count; c++) {
            const real_model m = from.model(c);
            const int rows = static_cast<int>(m.y.size());
            d_y.emplace_back(m.y.data(), rows);
            itpp::mat& f = d_f.emplace_back(rows, static_cast<int>(m.column.size()));
            for (int k = 0; k < f.cols(); k++) { // IT++'s levels have unit energy on one axis
                f.set_col(k, itpp::vec(m.column[k].data(), rows) * M_SQRT1_2);
            }
        }
    }

    /// The radius starts at the noise's mean length and grows by a fifth, which is its fastest.
    void decode() {
        const double radius = std::sqrt(d_y[0].size() * d_from.noise_var / 2);
        for (size_t c = 0; c < d_y.size(); c++) {
            if (d_pam.sphere_decoding(d_y[c], d_f[c], radius, 1e3, 1.2, d_decided[c]) != 0) {
                throw std::runtime_error("IT++ found no codeword");
            }
        }
    }

    /// The symbols in which our bits differ from its decisions.
    size_t differences(const std::vector<uint8_t>& bits) const {
        const std::vector<stbc_cf> ours = d_from.symbols(bits);
        size_t count = 0;
        size_t at = 0;
        for (const itpp::QLLRvec& llrs : d_decided) {
            const itpp::vec x = d_pam.modulate_bits(llrs < 0) * M_SQRT1_2;
            for (int k = 0; k < x.size(); k += 2) {
                count += std::abs(ours[at++] - stbc_cf(x[k], x[k + 1])) > 1e-3;
            }
        }
        return count;
    }

private:
    const codewords& d_from;
    itpp::ND_UPAM d_pam;
    std::vector<itpp::vec> d_y;
    std::vector<itpp::mat> d_f;
    std::vector<itpp::QLLRvec> d_decided;
};

} // namespace testing
