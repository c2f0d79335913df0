{% import "sas/parts.sas" as parts with context %}
{{ parts.header("Analyses the imputed datasets of a run, and pools them with PROC MIANALYZE.") -}}
{% set spec = trial.spec %}
{% for number, scenario in scenarios.items() %}

/* Scenario {{ number }} */
{{ parts.forget("completed") -}}
libname exported xport "&run_dir/{{ files[scenario.name] }}";
data completed;
  set exported.IMPUTED;
  _Imputation_ = IMPNUM;
  arm_index = {{ columns.position(spec.arm, trial.arms) }};
{% if spec.scale == "count" %}
{% if spec.exposure %}
  if {{ columns.short(spec.exposure) }} > 0;
{% endif %}
  log_exposure = log({{ columns.short(spec.exposure) if spec.exposure else 1 }} / {{ spec.per or 1 }});
{% else %}
  had_event = ({{ columns.short(spec.status or spec.censored) }} = {{ 1 if spec.status else 0 }});
{% endif %}
{% for name in spec.log %}
  {{ columns.short(name) }} = log({{ columns.short(name) }});
{% endfor %}
  if arm_index < 0 then do;
    put 'ERROR: An arm is not one that this program was written for.';
    abort cancel;
  end;
run;
libname exported clear;
{% for index, a in analyses.items() if a.spec.applies_to(scenario) %}

/* Analysis {{ index }}: {{ a.spec.kind }} */
{{ parts.forget("coefficients") -}}
{% if spec.scale == "count" %}
proc genmod data=completed;
  by _Imputation_;
  class {{ (["arm_index"] + a.classes) | join(" ") }} / param=ref ref=first order=internal;
  model {{ outcome }} = {{ (["arm_index"] + a.effects) | join(" ") }} / dist=negbin link=log offset=log_exposure converge=1e-10 maxiter=200;
  ods output ParameterEstimates=coefficients;
run;
{% else %}
proc phreg data=completed;
  by _Imputation_;
  class {{ (["arm_index"] + a.classes) | join(" ") }} / param=ref ref=first order=internal;
  model {{ outcome }}*had_event(0) = {{ (["arm_index"] + a.effects) | join(" ") }} / ties={{ a.spec.ties }} gconv=1e-12 maxiter=200;
{% if a.strata %}
  strata {{ a.strata | join(" ") }};
{% endif %}
  ods output ParameterEstimates=coefficients;
run;
{% endif %}
{{ parts.keep("coefficients", "estimates", number, index, a.spec.shown,
        "if upcase(Parameter) = 'ARM_INDEX'; arm_index = input(%s, best12.); visit_index = 0; DF = .;"
        % ("Level1" if spec.scale == "count" else "ClassVal0")) -}}
{% endfor %}
{% endfor %}

{{ parts.pool_and_export() -}}
