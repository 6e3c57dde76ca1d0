// SPDX-License-Identifier: GPL-3.0-or-later
// The encoder against its definition at every size, labels, and how a burst names its code.
#include <cppunit/extensions/HelperMacros.h>
#include <stbc/analysis.h>
#include <stbc/encoder.h>
#include <stbc/theory.h>

#include <cmath>
#include <memory>
#include <random>
#include <string>
#include <vector>

class qa_code : public CppUnit::TestFixture {
    CPPUNIT_TEST_SUITE(qa_code);
    CPPUNIT_TEST(a_codeword_is_the_sum_over_its_basis);
    CPPUNIT_TEST(unmapping_undoes_mapping);
    CPPUNIT_TEST(a_grid_holds_every_point_of_its_set);
    CPPUNIT_TEST(a_burst_matches_its_own_definition_alone);
    CPPUNIT_TEST(analysis_stays_within_its_budget_at_the_largest_sizes);
    CPPUNIT_TEST_SUITE_END();

    using code_ptr = std::shared_ptr<stbc_code>;
    using alphabet_ptr = std::shared_ptr<stbc_alphabet>;
    std::mt19937 random{1};

    std::vector<stbc_cf> noise(size_t count) {
        std::normal_distribution<float> normal;
        std::vector<stbc_cf> values(count);
        for (auto& value : values) {
            value = {normal(random), normal(random)};
        }
        return values;
    }

    // The catalogue, and last the largest code that a user can give.
    std::vector<code_ptr> codes() {
        std::vector<code_ptr> all;
        for (int id = 0; stbc_code_name(id); id++) {
            all.emplace_back(stbc_code_create(stbc_code_name(id), nullptr), stbc_code_destroy);
        }
        all.emplace_back(
            stbc_code_create_custom(noise(2 * 32 * 16 * 8).data(), 2, 16, 16, 8, nullptr),
            stbc_code_destroy);
        return all;
    }

    std::vector<alphabet_ptr> alphabets() {
        std::vector<alphabet_ptr> all;
        for (int id = 0; stbc_alphabet_name(id); id++) {
            all.emplace_back(stbc_alphabet_create(stbc_alphabet_name(id), nullptr),
                             stbc_alphabet_destroy);
        }
        all.emplace_back(stbc_alphabet_create_custom(noise(256).data(), 256, nullptr),
                         stbc_alphabet_destroy);
        return all;
    }

    void check_encoder(const stbc_code* code, const stbc_alphabet* alphabet, size_t count) {
        const stbc_code_info& info = *stbc_code_get_info(code);
        const size_t n_bits = stbc_codeword_bits(code, alphabet);
        std::vector<uint8_t> bits(1 + count * n_bits); // used from an odd address
        for (auto& bit : bits) {
            bit = static_cast<uint8_t>(random()); // only the lowest bit counts
        }
        const stbc_cf guard(7, 7);
        std::vector<std::vector<stbc_cf>> x(info.n_tx,
                                            std::vector(count * info.n_slots + 2, guard));
        stbc_cf* antennas[STBC_MAX_TX];
        for (int t = 0; t < info.n_tx; t++) {
            antennas[t] = x[t].data() + 1;
        }
        stbc_encode(code, alphabet, 5, bits.data() + 1, count, antennas);
        const stbc_cf* basis = stbc_code_basis(code, 5);
        const int size = info.n_slots * info.n_tx;
        for (size_t c = 0; c < count; c += 1 + c % 5) {
            stbc_cf s[STBC_MAX_SYMBOLS];
            stbc_alphabet_map(alphabet, info.n_symbols, &bits[1 + c * n_bits], 1, s);
            for (int entry = 0; entry < size; entry++) {
                stbc_cf rest = antennas[entry % info.n_tx][c * info.n_slots + entry / info.n_tx];
                for (int k = 0; k < 2 * info.n_symbols; k++) {
                    rest -= (k % 2 ? s[k / 2].imag() : s[k / 2].real()) * basis[k * size + entry];
                }
                CPPUNIT_ASSERT(std::norm(rest) < 1e-9);
            }
        }
        for (const auto& samples : x) {
            CPPUNIT_ASSERT(samples.front() == guard && samples.back() == guard);
        }
    }

    void a_codeword_is_the_sum_over_its_basis() {
        const auto mods = alphabets();
        for (const auto& code : codes()) {
            for (const auto& alphabet : mods) {
                for (const size_t count : {0, 1, 67}) {
                    check_encoder(code.get(), alphabet.get(), count);
                }
            }
            check_encoder(code.get(), mods[STBC_QPSK].get(), 1091);
        }
    }

    void unmapping_undoes_mapping() {
        for (const auto& alphabet : alphabets()) {
            const stbc_alphabet_info& info = *stbc_alphabet_get_info(alphabet.get());
            for (int trial = 0; trial < 10 * STBC_MAX_SYMBOLS; trial++) {
                const int n_symbols = 1 + trial % STBC_MAX_SYMBOLS;
                const int set = static_cast<int>(random() % info.n_sets);
                std::vector<uint8_t> labels(n_symbols);
                for (auto& label : labels) {
                    label = random() % info.n_points;
                }
                std::vector<uint8_t> bits(stbc_alphabet_codeword_bits(alphabet.get(), n_symbols));
                std::vector<stbc_cf> symbols(n_symbols);
                stbc_alphabet_unmap(alphabet.get(), n_symbols, set, labels.data(), bits.data());
                stbc_alphabet_map(alphabet.get(), n_symbols, bits.data(), 1, symbols.data());
                for (int s = 0; s < n_symbols; s++) {
                    CPPUNIT_ASSERT(symbols[s] ==
                                   stbc_alphabet_points(alphabet.get(), set)[labels[s]]);
                }
            }
        }
    }

    void a_grid_holds_every_point_of_its_set() {
        for (const auto& alphabet : alphabets()) {
            const stbc_alphabet_info& info = *stbc_alphabet_get_info(alphabet.get());
            for (int set = 0; set < info.n_sets; set++) {
                const stbc_grid* grid = stbc_alphabet_grid(alphabet.get(), set);
                CPPUNIT_ASSERT_EQUAL(info.id == STBC_8PSK || info.id == STBC_ALPHABET_CUSTOM,
                                     !grid);
                for (int label = 0; grid && label < info.n_points; label++) {
                    const stbc_cf point(grid->re[label % (1 << grid->re_bits)],
                                        grid->im[label >> grid->re_bits]);
                    CPPUNIT_ASSERT(std::abs(point * std::polar<float>(1, grid->angle) -
                                            stbc_alphabet_points(alphabet.get(), set)[label]) <
                                   1e-5);
                }
            }
        }
    }

    void a_burst_matches_its_own_definition_alone() {
        auto all_codes = codes();
        auto mods = alphabets();
        all_codes.push_back(codes().back());
        mods.push_back(alphabets().back());
        stbc_error error{};
        for (const auto& code : all_codes) {
            for (const auto& mod : mods) {
                stbc_burst burst{};
                stbc_burst_describe(&burst, code.get(), mod.get());
                CPPUNIT_ASSERT(stbc_burst_matches(&burst, code.get(), nullptr, nullptr));
                CPPUNIT_ASSERT(stbc_burst_matches(&burst, nullptr, mod.get(), nullptr));
                for (const auto& other : all_codes) {
                    CPPUNIT_ASSERT_EQUAL(
                        other == code, stbc_burst_matches(&burst, other.get(), mod.get(), &error));
                }
                for (const auto& other : mods) {
                    CPPUNIT_ASSERT_EQUAL(
                        other == mod, stbc_burst_matches(&burst, code.get(), other.get(), &error));
                }
            }
        }
        CPPUNIT_ASSERT(std::string(error.message).find("(8 antennas, 16 slots)") !=
                       std::string::npos);
    }

    void analysis_stays_within_its_budget_at_the_largest_sizes() {
        const code_ptr code = codes().back();
        for (const auto& alphabet : alphabets()) {
            stbc_distance distance{};
            CPPUNIT_ASSERT_EQUAL(STBC_OK, stbc_code_distance(code.get(), alphabet.get(), 1000,
                                                             nullptr, nullptr, &distance, nullptr));
            CPPUNIT_ASSERT(!distance.complete && distance.examined <= 1000 && distance.rank == 8);

            const double snr_db[] = {-INFINITY, -25, INFINITY};
            double ber[3];
            const stbc_status status =
                stbc_theory_ber(code.get(), alphabet.get(), 8, snr_db, 3, ber, nullptr);
            if (stbc_alphabet_get_info(alphabet.get())->n_sets == 2) {
                CPPUNIT_ASSERT_EQUAL(STBC_UNSUPPORTED, status);
            } else {
                CPPUNIT_ASSERT(std::abs(ber[0] - 0.5) < 0.01 && ber[1] < ber[0] && ber[2] == 0);
            }
        }
    }
};
CPPUNIT_TEST_SUITE_REGISTRATION(qa_code);
