# A sidecar cannot see another container's stderr, so the command copies its own into a shared volume.
apiVersion: batch/v1
kind: Job
metadata:
  name: nightly-sync
spec:
  template:
    spec:
      restartPolicy: Never
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        seccompProfile:
          type: RuntimeDefault
      initContainers:
        # Stopped after the command ends: it then reads to the end, commits and delivers its alerts.
        # It has no probes, since a sidecar's probes would hold back the pod.
        - name: errd
          image: errd
          restartPolicy: Always
          env:
            - name: ERRD_CONFIG
              value: /etc/errd/errd.toml
          ports:
            - name: errd-metrics
              containerPort: 9773
          volumeMounts:
            - {name: errd-config, mountPath: /etc/errd, readOnly: true}
            - {name: errd-store, mountPath: /var/lib/errd}
            - {name: logs, mountPath: /var/log/app, readOnly: true}
          resources:
            requests:
              cpu: 10m
              memory: 32Mi
            limits:
              memory: 384Mi
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
      containers:
        - name: app
          image: docker.io/library/busybox:1.37
          # Runs the arguments with stdout untouched, stderr also in the file, and their own exit code.
          command:
            - sh
            - -c
            - set -o pipefail; { "$@" 2>&1 >&3 | tee -a /var/log/app/stderr.log >&2; } 3>&1
            - with-errd
          # Your command goes here.
          args:
            - sh
            - -c
            - >-
              echo '{"ok":false,"error":{"type":"api","subtype":"ad_hoc_sample","message":"a sample"}}' >&2; exit 1
          volumeMounts:
            - {name: logs, mountPath: /var/log/app}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
      volumes:
        - name: errd-config
          configMap:
            name: errd-job
        # Both go with the pod.
        - name: errd-store
          emptyDir:
            sizeLimit: 256Mi
        - name: logs
          emptyDir: {}
