from hazclust import HazClustModel, datasets

cohort = datasets.simulate_heart_failure(seed=0)  # simulated patients in 32 hospitals
model = HazClustModel.from_formula(
    "Surv(time, status) ~ age + gender + modmcs + resp", cohort, groups="hospital"
)
result = model.fit(n_clusters=3)
print(result.summary())
